"""What keeps the method right where the paper's assumptions do not hold."""
