package clusterstore

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memetcd"
	"github.com/go-mcptt/mcptt/server/cluster"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var testKey = must(NewKey([]byte("0123456789abcdef0123456789abcdef")))

// The value was sealed by wolfSSL's AES-GCM under a key from OpenSSL's HKDF. Stored clusters depend on it.
func TestFormat1Opens(t *testing.T) {
	sealed := must(hex.DecodeString("000102030405060708090a0b8d3ecb51b02cf78f4e0f8a6aadae346f2df9dddf34de4e"))
	if got, err := testKey.open("records/x", sealed); string(got) != "secret" || err != nil {
		t.Errorf("%q, %v", got, err)
	}
	if _, err := testKey.open("records/y", sealed); err == nil {
		t.Error("a value passes for another key's")
	}
}

func FuzzOpen(f *testing.F) {
	f.Add([]byte{plain, 'x'})
	f.Add([]byte{packed, 3, 0})
	f.Fuzz(func(t *testing.T, text []byte) {
		if value, err := testKey.open("k", testKey.values.Seal(nil, nil, text, []byte("k"))); err == nil && value == nil {
			t.Error("a value reads as a removal")
		}
		if got := must(testKey.open("k", testKey.seal("k", text))); !bytes.Equal(got, text) {
			t.Errorf("%x comes back as %x", text, got)
		}
	})
}

func TestLargeChangesFitTransactions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := must(Open(t.Context(), memetcd.New().Connect(), testKey))
		noise := make([]byte, 2<<20)
		rand.Read(noise)
		records := map[string][]byte{"document": bytes.Repeat([]byte("<entry/>"), 1<<20), "n1": noise[:900<<10], "n2": noise[:900<<10]}
		for i := range 300 {
			records[fmt.Sprint("small", i)] = noise[:100]
		}
		for batch := range Batches(Records(records)) {
			must(s.Commit(t.Context(), nil, batch...))
		}
		stored, _, err := s.List(t.Context(), RecordPrefix)
		same := func(a, b cluster.Entry) bool { return a.Key == b.Key && bytes.Equal(a.Value, b.Value) }
		if err != nil || !slices.EqualFunc(stored, Records(records), same) {
			t.Errorf("%d of %d records are stored, or some differ: %v", len(stored), len(records), err)
		}
		if _, err := s.Commit(t.Context(), nil, cluster.Entry{Key: "noise", Value: noise}); !errors.Is(err, ErrTooLarge) {
			t.Errorf("a record too large: %v", err)
		}
	})
}

func TestAFollowerCrossesGapsAndStopsAtAnotherCluster(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, backend := t.Context(), memetcd.New()
		conn := backend.Connect()
		writer, reader := must(Open(ctx, backend.Connect(), testKey)), must(Open(ctx, conn, testKey))
		set := func(key, value string) {
			e := cluster.Entry{Key: key}
			if value != "" {
				e.Value = []byte(value)
			}
			must(writer.Commit(ctx, nil, e))
			time.Sleep(time.Second)
		}
		set("stays", "1")
		set("goes", "1")
		f, _, err := reader.Follow(ctx)
		must(0, err)
		var seen []string
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			f.Run(context.WithoutCancel(ctx), func(entries []cluster.Entry, _ cluster.Revision) {
				for _, e := range entries {
					seen = append(seen, e.Key+"="+string(e.Value))
				}
			}, func(err error) { seen = append(seen, err.Error()) })
		}()
		set("changes", "1")
		conn.SetCut(true)
		set("changes", "2")
		set("changes", "3")
		set("goes", "")
		backend.Compact()
		conn.SetCut(false)
		time.Sleep(time.Second)
		must(conn.Commit(ctx, nil, []cluster.Entry{{Key: "stray", Value: []byte("in the clear")}}))
		set("after", "1")
		must(conn.Commit(ctx, nil, []cluster.Entry{{Key: formatKey}, {Key: "stays"}}))
		<-ended
		want := `changes=1|changes=3|goes=|"stray" was not written under this cluster key|after=1|` + ErrReplaced.Error()
		if got := strings.Join(seen, "|"); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
		if _, err := writer.Commit(ctx, nil, cluster.Entry{Key: "late", Value: []byte("1")}); err == nil {
			t.Error("a node writes to a store that is no longer its own")
		}
	})
}
