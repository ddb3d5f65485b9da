"""Speed and memory as ratios to a peer, and the leaderboard. Run them from the checkout's root."""
