"""What is saved: the file, and the versions and module paths of earlier releases."""
