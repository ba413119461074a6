"""Plans that change a running application, and their timing analysis."""
