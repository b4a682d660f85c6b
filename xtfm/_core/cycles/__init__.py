"""Each cell's daily, weekly and yearly cycles, and its trend."""
