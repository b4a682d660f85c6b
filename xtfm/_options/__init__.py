"""Every option of the public calls, declared once: its type, default, help and flag."""
