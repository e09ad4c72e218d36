"""Make one array of several files: along time, along `member`, and along `station`."""
