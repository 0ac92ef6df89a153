package store

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func load(t testing.TB, path string) (map[string][]byte, error) {
	f, err := Open(path)
	if err != nil {
		return nil, err
	}
	records, err := f.Load()
	must(t, errors.Join(err, f.Close()))
	return records, nil
}

// sampleRecords fill a branch page, leaves and an overflow page.
func sampleRecords() map[string][]byte {
	records := map[string][]byte{"empty": {}, "large": bytes.Repeat([]byte("large"), 1000)}
	for i := range 40 {
		records[fmt.Sprint("groups/", i)] = bytes.Repeat([]byte{byte(i)}, 200)
	}
	return records
}

// sample returns a file of format 1 with sampleRecords, as its first release wrote it.
func sample(t testing.TB) []byte { return unpack(t, "testdata/format1.db.gz") }

func unpack(t testing.TB, path string) []byte {
	packed, err := os.ReadFile(path)
	must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	data, err := io.ReadAll(r)
	must(t, err)
	return data
}

// openDamaged checks that a file is either refused and left alone, or gives every record.
func openDamaged(t *testing.T, path string, data []byte) (refused bool) {
	t.Helper()
	must(t, os.WriteFile(path, data, 0o600))
	records, err := load(t, path)
	if err == nil && !maps.EqualFunc(records, sampleRecords(), bytes.Equal) {
		t.Fatal("the file opens with other records")
	}
	if after, _ := os.ReadFile(path); err != nil && (!bytes.Equal(after, data) || !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewer)) {
		t.Fatalf("the file was changed, or the error is of another kind: %v", err)
	}
	return err != nil
}

func TestFormat1Opens(t *testing.T) {
	if openDamaged(t, filepath.Join(t.TempDir(), "db"), sample(t)) {
		t.Error("it is refused")
	}
}

func TestChangesAreKeptWholeOrNotAtAll(t *testing.T) {
	path, want := filepath.Join(t.TempDir(), "db"), sampleRecords()
	f, err := Open(path)
	must(t, err)
	must(t, f.Save(want))
	must(t, f.Save(map[string][]byte{"groups/1": nil, "groups/2": {2}, "absent": nil, "empty": {}}))
	delete(want, "groups/1")
	want["groups/2"] = []byte{2}
	if f.Save(map[string][]byte{"groups/3": nil, "new": {1}, "": {1}}) == nil {
		t.Error("a record without a name was saved")
	}
	f.db.MaxSize = 1 << 20
	if f.Save(map[string][]byte{"groups/4": nil, "huge": make([]byte, 2<<20)}) == nil {
		t.Error("a write that found no room was acknowledged")
	}
	if _, err := Open(path); !errors.Is(err, ErrInUse) {
		t.Errorf("a second opening: %v", err)
	}
	must(t, errors.Join(f.Close(), os.Chmod(path, 0o644)))
	if f.Save(want) == nil {
		t.Error("a closed store saves")
	}
	got, err := load(t, path)
	must(t, err)
	info, _ := os.Stat(path)
	others, _ := filepath.Glob(path + "?*")
	if !maps.EqualFunc(got, want, bytes.Equal) || info.Mode() != 0o600 || len(others) > 0 {
		t.Errorf("%d records of %d, mode %v, beside %q", len(got), len(want), info.Mode(), others)
	}
}

func TestANewerFileIsRefusedUntouched(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	f, err := Open(path)
	must(t, err)
	must(t, f.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(formatBucket).Put(versionKey, []byte{0, 0, 0, 3}) }))
	must(t, f.Close())
	data, err := os.ReadFile(path)
	must(t, err)
	if _, err := Open(path); !errors.Is(err, ErrNewer) || !openDamaged(t, path, data) {
		t.Error(err)
	}
}

func TestDamageIsRefusedUntouched(t *testing.T) {
	path, good := filepath.Join(t.TempDir(), "db"), sample(t)
	for _, data := range [][]byte{{}, []byte("users: []\n"), bytes.Repeat([]byte{0xff}, len(good)), good[:100], good[:4096], good[:3*4096]} {
		if !openDamaged(t, path, data) {
			t.Errorf("%d octets that start %.20q open", len(data), data)
		}
	}
	refusals := 0
	for page := 0; page < len(good); page += 4096 {
		for _, at := range []int{0, 8, 10, 12, 16, 20, 24, 28, 32, 48, 64, 72, 600} {
			data := bytes.Clone(good)
			if data[page+at] ^= 0x05; !bytes.Equal(good[page:page+16], make([]byte, 16)) && openDamaged(t, path, data) {
				refusals++
			}
		}
	}
	if refusals < 50 {
		t.Errorf("only %d changes were refused", refusals)
	}
}

func FuzzOpen(f *testing.F) {
	good := sample(f)
	f.Add(uint32(4096+16), []byte{1})
	f.Add(uint32(5*4096+8), []byte{1, 0, 1, 0})
	f.Fuzz(func(t *testing.T, at uint32, patch []byte) {
		data := bytes.Clone(good)
		copy(data[int(at)%len(data):], patch)
		openDamaged(t, filepath.Join(t.TempDir(), "db"), data)
	})
}

const writerVariable = "MCPTT_TEST_STORE"

// TestMain is also the process that TestWhatWasAcknowledgedSurvivesAKill kills.
func TestMain(m *testing.M) {
	path := os.Getenv(writerVariable)
	if path == "" {
		os.Exit(m.Run())
	}
	f, err := Open(path)
	for n := 0; err == nil && n < 10000; n++ {
		value := []byte(strconv.Itoa(n))
		if err = f.Save(map[string][]byte{"first": value, "second": value, fmt.Sprint("filler/", n%50): make([]byte, n%7*900)}); err == nil {
			fmt.Println(n)
		}
	}
	fmt.Println(err)
}

func TestWhatWasAcknowledgedSurvivesAKill(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	for _, after := range []int{1, 7, 30} {
		writer := exec.Command(os.Args[0])
		writer.Env = append(os.Environ(), writerVariable+"="+path)
		out, err := writer.StdoutPipe()
		must(t, err)
		must(t, writer.Start())
		acknowledged := -1
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if acknowledged, err = strconv.Atoi(strings.TrimSpace(lines.Text())); err != nil || acknowledged == after {
				must(t, errors.Join(writer.Process.Kill(), err))
			}
		}
		_ = writer.Wait() // it was killed
		records, err := load(t, path)
		must(t, err)
		if kept, _ := strconv.Atoi(string(records["first"])); acknowledged < after || kept < acknowledged || !bytes.Equal(records["first"], records["second"]) {
			t.Fatalf("%d was acknowledged, and %s and %s are kept", acknowledged, records["first"], records["second"])
		}
	}
}
