"""What every sketch shares and no back end changes: keys, sizing, estimates, errors and files."""
