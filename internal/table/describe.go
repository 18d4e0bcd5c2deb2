package table

import (
	"fmt"

	"github.com/bmx-switch/bmx/internal/table/search"
)

// DescribeSearch says, for a profile, which structure a lookup goes through and how much work that is.
func (t *Table) DescribeSearch() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	name := Structure(t.Spec)
	c, classifies := t.structure.(*search.Classifier)
	if !classifies {
		return name
	}
	tuples, chain := c.Effort()
	return fmt.Sprintf("%s: up to %d tuples probed, and about %.0f rules compared to reach a match", name, tuples, chain)
}
