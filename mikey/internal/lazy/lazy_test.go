package lazy

import "testing"

func TestBuildsOnceAfterFreeUses(t *testing.T) {
	var table Table[int]
	builds := 0
	build := func() *int {
		builds++
		if table.Get(nil) != nil {
			t.Error("a use during the build got a table")
		}
		return new(7)
	}
	for use := 1; use <= FreeUses+3; use++ {
		if got := table.Get(build); (got != nil) != (use > FreeUses) {
			t.Errorf("use %d got %v", use, got)
		}
	}
	if builds != 1 {
		t.Errorf("built %d times", builds)
	}
}
