package store

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

var firstKey, secondKey = bytes.Repeat([]byte("1"), MinKeySize), bytes.Repeat([]byte("2"), MinKeySize)

func wantSample(t *testing.T, path string, key []byte) {
	t.Helper()
	f, err := OpenEncrypted(path, key)
	must(t, err)
	records, err := f.Load()
	must(t, errors.Join(err, f.Close()))
	if !maps.EqualFunc(records, sampleRecords(), bytes.Equal) {
		t.Fatal("the file opens with other records")
	}
}

func TestFormat1GoesUnderAKeyAndBack(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mcptt.db")
	must(t, os.WriteFile(path, sample(t), 0o600))
	wantSample(t, path, firstKey)
	sealed, err := os.ReadFile(path)
	must(t, err)
	if bytes.Contains(sealed, []byte("largelarge")) {
		t.Error("a record is still in the clear")
	}
	for _, wrong := range [][]byte{nil, secondKey} {
		_, err := OpenEncrypted(path, wrong)
		if after, _ := os.ReadFile(path); !errors.Is(err, ErrKey) || !bytes.Equal(after, sealed) {
			t.Errorf("with the key %q: %v, or the file has changed", wrong, err)
		}
	}
	if err := ChangeKey(path, firstKey, []byte("short")); err == nil {
		t.Error("a short key is taken")
	}
	must(t, ChangeKey(path, firstKey, secondKey))
	wantSample(t, path, secondKey)
	must(t, ChangeKey(path, secondKey, nil))
	wantSample(t, path, nil)
}

func TestFormat2Opens(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mcptt.db")
	must(t, os.WriteFile(path, unpack(t, "testdata/format2.db.gz"), 0o600))
	wantSample(t, path, firstKey)
}

func TestABackupOfAnOpenStoreOpens(t *testing.T) {
	path, copied := filepath.Join(t.TempDir(), "mcptt.db"), filepath.Join(t.TempDir(), "copy.db")
	f, err := OpenEncrypted(path, firstKey)
	must(t, err)
	defer f.Close()
	var backup bytes.Buffer
	must(t, errors.Join(f.Save(sampleRecords()), f.Backup(&backup), f.Save(map[string][]byte{"large": nil})))
	must(t, os.WriteFile(copied, backup.Bytes(), 0o600))
	wantSample(t, copied, firstKey)
	if err := ChangeKey(path, firstKey, nil); !errors.Is(err, ErrInUse) {
		t.Errorf("the key of an open store is changed: %v", err)
	}
}
