package radiofile

import (
	"bytes"
	"crypto/rand"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
)

// version1 was written by the release that brought the format, with keys that were made for it. It must never change.
const version1 = "testdata/version1.json"

func TestVersion1OpensWhole(t *testing.T) {
	data := bytes.ReplaceAll(keytest.Must(os.ReadFile(version1)), []byte("\r"), nil)
	for form, saved := range keytest.SavedForms(string(data)) {
		s, err := Parse(saved)
		if err != nil {
			t.Fatalf("%s: %v", form, err)
		}
		if s.User != "sip:bob@mcptt.example" || s.Initial == nil || s.UE == nil || s.Service.OffNetwork == nil ||
			len(s.Profile.OffNetwork.Groups) != 1 || s.Groups[0].OffNetwork.Address != "239.193.183.235" {
			t.Errorf("%s: read %+v", form, s)
		}
	}
	s := keytest.Must(Parse(data))
	if keys := s.GroupKeys["sip:fire@mcptt.example"]; len(keys) != 1 || len(keys[0].Secret) != 16 || len(keys[0].Rand) != 16 {
		t.Errorf("the group has the keys %v", keys)
	}
	// The identity keys still sign and open, also after the file has been written again.
	s = keytest.Must(Parse(keytest.Must(s.Marshal())))
	at := s.Ring.KeySets[0].Domain.PeriodStart(s.Ring.KeySets[0].Period).Add(time.Minute)
	key := keytest.Must(mikey.NewKey(rand.Reader, mikey.PCK))
	sealed := keytest.Must(s.Ring.Seal(rand.Reader, at, key, mikey.Envelope{From: s.User, To: s.User}))
	opened, err := s.Ring.Accept(at, sealed, mikey.Expected{Purpose: mikey.PCK, AnyAge: true})
	if err != nil || !bytes.Equal(opened.Key.Secret, key.Secret) {
		t.Errorf("a key sealed to the user gave %v", err)
	}
}

func TestARevokedKeyStaysRevoked(t *testing.T) {
	key := keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK))
	key.Parameters, key.CarryROC = &mikey.Parameters{Revoked: true}, true
	path := filepath.Join(t.TempDir(), "new", "radio.json")
	if err := (&State{User: "sip:a", GroupKeys: map[string][]mikey.Key{"sip:g": {key}}}).Save(path); err != nil {
		t.Fatal(err)
	}
	got := keytest.Must(Load(path)).GroupKeys["sip:g"][0]
	if got.Usable(time.Now()) == nil || !got.CarryROC || got.ID != key.ID || len(keytest.Must(os.ReadDir(filepath.Dir(path)))) != 1 {
		t.Errorf("read %+v", got)
	}
	if err := os.Chmod(path, 0o640); err != nil {
		t.Fatal(err)
	}
	if _, err := Load(path); runtime.GOOS != "windows" && (err == nil || !strings.Contains(err.Error(), "chmod 600")) {
		t.Errorf("a file that others can read gave %v", err)
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		``:                           "not a radio's file",
		`{"user": "sip:a"}`:          "no version",
		`{"version": 2, "user": []}`: "of a later release",
		`{"version": 1, "user": "sip:a", "groups": ["<x/>"]}`:          "group",
		`{"version": 1, "user": "sip:a", "group_keys": {"g": [{}]}}`:   "has no secret",
		`{"version": 1, "user": "sip:a", "key_sets": [{"uri": "u"}]}`:  "no key period",
		`{"version": 1, "user": "sip:a", "kms": [{"key_period": 10}]}`: "the KMS",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(keytest.Must(os.ReadFile(version1)))
	f.Add([]byte(`{"version": 1, "user": "sip:a", "group_keys": {"g": [{"key": "AA==", "parameters": {}}]}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := Parse(data)
		if err != nil {
			return
		}
		if written, err := s.Marshal(); err == nil {
			if _, err := Parse(written); err != nil {
				t.Fatal(err)
			}
		}
	})
}
