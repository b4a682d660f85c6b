"""The rules that choose the number of factors."""
