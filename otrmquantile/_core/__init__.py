"""What every part needs: levels, arguments, arrays, compiled loops and the reading of estimates."""
