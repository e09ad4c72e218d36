"""Check the facts in a message or a report, and leave the words between them free."""

import html
import re


def assert_says(text, *facts):
    """One sentence holds all the facts, in this order, each as a whole word or number."""
    __tracebackhide__ = True
    if "</html>" in text:
        blocks = re.split("<[^>]*>", text)
        text = "\n".join(" ".join(html.unescape(block).split()) for block in blocks)
    # 4 must not be found in 14, 0.4, −4 or 4.5.
    pattern = ".*".join(rf"(?<![\w.−-]){re.escape(str(fact))}(?!\w|[.,]\d)" for fact in facts)
    if not any(re.search(pattern, sentence) for sentence in re.split(r"(?<=[.?]) |\n", text)):
        raise AssertionError(f"no sentence holds {facts} in:\n{text}")
