"""What people look at: terminal output, pages and exports."""
