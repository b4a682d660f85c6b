"""Text, HTML and figures made from labelled results."""
