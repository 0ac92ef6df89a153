//go:build interop

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/internal/testing/sound"
	"github.com/go-mcptt/mcptt/media/wav"
)

// releases are the commits whose radios must work with today's server.
var releases = []string{"77603d8"}

const releasedStation = `version: 1
users:
  - {id: alice, password_hash: HASH, rights: dispatcher, implicit_groups: [fire], aliases: [chief], controls: [bob]}
  - {id: bob, password_hash: HASH, rights: dispatcher, implicit_groups: [fire]}
  - {id: carol, password_hash: HASH, implicit_groups: [fire]}
groups:
  - {id: fire, members: [alice, bob, carol], hang_time: 10m}
  - {id: depot, members: [alice, bob, carol], chat: true, protected: false}
  - {id: yard, members: [alice, bob, carol], hang_time: 10m, talkers: 2}
  - {id: wide, members: [alice, bob], codecs: [AMR-WB, PCMU]}
`

// The scenes are in testdata/released. They are compiled with the release's own client
// package, and each has a server to itself.
func TestReleasedRadiosWorkWithThisServer(t *testing.T) {
	for _, commit := range releases {
		radios := buildReleasedRadios(t, commit)
		scenes := strings.Fields(runTool(t, exec.Command(radios, "-test.list", ".")))
		if len(scenes) == 0 {
			t.Fatal("testdata/released has no scene")
		}
		for _, scene := range scenes {
			t.Run(commit+"/"+strings.TrimPrefix(scene, "Test"), func(t *testing.T) {
				t.Parallel()
				s := serveSite(t, releasedStation)
				play := exec.Command(radios, "-test.run", "^"+scene+"$", "-test.timeout", "3m",
					"-server", s.url, "-ca", filepath.Join(s.data, "ca.pem"), "-password", sitePassword)
				if out, err := play.CombinedOutput(); err != nil {
					t.Errorf("the radios: %v\n%s\nthe server:\n%s", err, out, &s.err)
				}
			})
		}
	}
}

// The released command offers PCMU and then AMR-WB, and can play and record a WAV file only in PCMU.
func TestReleasedCommandPlaysAWAVFile(t *testing.T) {
	t.Parallel()
	program := buildReleasedCommand(t, "77603d8")
	words := tempFile(t, "words.wav", sound.FFmpeg(t, nil, "-f", "lavfi", "-i", "sine=700:d=0.4", "-f", "wav", "-"))
	s, heard := serveSite(t, releasedStation), filepath.Join(t.TempDir(), "heard.wav")
	radio := func(user string, more ...string) *job {
		j, _ := process(t, "", slices.Concat([]string{program}, s.login(user, "--password", sitePassword), more)...)
		j.shows("ready as")
		return j
	}
	bob := radio("bob", "--record", heard).types("wait end", "wait end")
	radio("alice").types("call fire", "play "+words, "sleep 100ms", "hangup", "call bob", "play "+words, "sleep 100ms").
		finishes().exits(0).prints("call 1: connected, PCMU", "call 2: connected, PCMU")
	bob.finishes().exits(0)
	if samples, _, err := wav.Decode(must(os.ReadFile(heard))); err != nil || len(samples) < 2*3200 {
		t.Errorf("%d samples are recorded of twice 3200: %v", len(samples), err)
	}
}

func buildReleasedCommand(t *testing.T, commit string) (program string) {
	t.Helper()
	program = filepath.Join(t.TempDir(), "mcptt")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", program, "./cmd/mcptt")
	build.Dir = releasedTree(t, commit)
	runTool(t, build)
	return program
}

func buildReleasedRadios(t *testing.T, commit string) (program string) {
	t.Helper()
	tree, work := releasedTree(t, commit), t.TempDir()
	overlay := map[string]map[string]string{"Replace": {
		filepath.Join(tree, "released_test.go"): must(filepath.Abs("testdata/released/radios_test.go")),
	}}
	program = filepath.Join(work, "radios.test")
	build := exec.Command("go", "test", "-c", "-vet=off", "-o", program, "-overlay", tempFile(t, "overlay.json", must(json.Marshal(overlay))))
	build.Dir = tree
	runTool(t, build)
	return program
}

// releasedTree unpacks a commit. The folder is kept, since Go's build cache goes by path.
func releasedTree(t *testing.T, commit string) string {
	t.Helper()
	git := reference.Tool(t, "git")
	if out, err := exec.Command(git, "cat-file", "-e", commit+"^{commit}").CombinedOutput(); err != nil {
		t.Fatalf("the released commit %s is not in this clone's history (try git fetch --unshallow): %s", commit, out)
	}
	cache := filepath.Join(must(os.UserCacheDir()), "mcptt-ci")
	tree := filepath.Join(cache, "release-"+commit)
	if _, err := os.Stat(tree); err == nil {
		return tree
	}
	if err := os.MkdirAll(cache, 0o750); err != nil {
		t.Fatal(err)
	}
	fresh, archive := must(os.MkdirTemp(cache, "unpacking")), filepath.Join(t.TempDir(), "release.tar")
	defer os.RemoveAll(fresh)
	runTool(t, exec.Command(git, "-C", "../..", "archive", "-o", archive, commit))
	runTool(t, exec.Command(reference.Tool(t, "tar"), "-x", "-f", archive, "-C", fresh))
	if err := os.Rename(fresh, tree); err != nil && !os.IsExist(err) { // another run may have been quicker
		t.Fatal(err)
	}
	return tree
}

func runTool(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, out, &complaints)
	}
	return string(out)
}
