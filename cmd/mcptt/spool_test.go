package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestASpoolKeepsLittleInMemoryAndLosesNothing(t *testing.T) {
	folder := t.TempDir()
	for _, temporary := range []string{folder, filepath.Join(folder, "missing")} {
		t.Setenv("TMPDIR", temporary)
		t.Setenv("TMP", temporary)
		var s spool
		var want, got strings.Builder
		for i := range 4000 {
			text := fmt.Sprintf("%500d", i)
			s.add(text)
			want.WriteString(text)
		}
		if held := s.rest.Cap(); temporary == folder && held > 2*spoolMemory {
			t.Errorf("%d octets are in memory", held)
		}
		if err := s.copyTo(&got); err != nil || got.String() != want.String() {
			t.Errorf("%s: %d of %d octets came back: %v", temporary, got.Len(), want.Len(), err)
		}
		if s.close(); len(must(os.ReadDir(folder))) > 0 {
			t.Error("the file is left behind")
		}
	}
}
