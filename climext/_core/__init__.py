"""What every analysis rests on: its inputs, time axes, cells and chunks, labels and messages."""
