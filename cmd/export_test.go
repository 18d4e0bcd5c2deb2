package cmd

// AtTakeOverStep has f called after each step that this process does as a successor.
func AtTakeOverStep(f func(step string)) { reachedStep = f }
