"""What every part uses: errors, messages, checks of arguments, and limits of memory and threads."""
