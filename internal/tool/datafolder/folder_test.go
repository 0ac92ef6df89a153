package datafolder

import (
	"maps"
	"slices"
	"testing"
)

// The server's records are one for each user, and its secrets.
func TestAFolderHoldsOnlyItsOwnRecords(t *testing.T) {
	path := t.TempDir()
	open := func() *Folder {
		f, err := Open(path, nil)
		if err != nil {
			t.Fatal(err)
		}
		return f
	}
	save := func(f *Folder, name string) {
		if err := f.Store.Save(map[string][]byte{name: {1}}); err != nil || f.Store.Close() != nil {
			t.Fatal(err)
		}
	}
	save(open(), "kms/sakke-master")
	f := open()
	if f.Join(func(r map[string][]byte) (map[string][]byte, error) { return r, nil }) == nil {
		t.Error("a node took the folder of a single server")
	}
	save(f, recordConfig)
	f = open()
	defer f.Store.Close()
	if held := slices.Collect(maps.Keys(f.records)); !slices.Equal(held, []string{recordConfig}) {
		t.Errorf("it holds %q", held)
	}
}
