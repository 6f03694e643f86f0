"""From one solution, an estimate of what every option of every pipe would do."""
