//go:build field

package field

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/media/wav"
)

const (
	password = "correct horse"
	// patience bounds every wait. The limits that the scenarios are about are checked afterwards.
	patience = time.Minute
	// The sounds last so many frames of 20 ms, each of which is recorded as so many bytes.
	wordFrames, speechFrames, frameBytes = 5, 500, 320
)

const configuration = `version: 1
listen: {sip: "%[1]s:5060", sip_tls: "%[1]s:5061", http: "%[1]s:8443", metrics: "127.0.0.1:9090"}
sip: {proxy: "%[2]s"}
users:
  - {id: alice, password_hash: "%[3]s", implicit_groups: [fire]}
  - {id: bob, password_hash: "%[3]s", implicit_groups: [fire]}
  - {id: carol, password_hash: "%[3]s", implicit_groups: [fire]}
groups:
  - {id: fire, members: [alice, bob, carol], hang_time: 5m}
`

// sharedPorts has radios behind the one router meet on a port: the other range holds one block, which is kept in reserve.
const sharedPorts = "media: {shared_ports: 10000-10007, ports: 10009-10016}"

// onSharedPorts are the scenarios in which media must find a radio.
var onSharedPorts = []string{
	"CalledBehindNAT", "EmergencyAfterMove", "MoveInCall", "RebindingInCall", "ServerKilledInEmergency", "RadioCrashes",
}

var proxies = map[string]string{
	"TCP": "sip:" + serverAddress + ":5060;transport=tcp",
	"TLS": "sip:" + serverAddress + ":5061;transport=tls",
	"UDP": "sip:" + serverAddress + ":5060",
}

var (
	binary string
	// starting lets one process start at a time, so that logins do not distort what others measure.
	starting sync.Mutex
)

// prepare builds the command, if the machine has the tools.
func prepare(t *testing.T, tools ...string) {
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			t.Fatal(err)
		}
	}
	if os.Geteuid() != 0 {
		t.Fatal("network namespaces need root")
	}
	binary = filepath.Join(t.TempDir(), "mcptt")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "../../../cmd/mcptt").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
}

// TestField runs every scenario over every transport at once, since they mostly wait.
func TestField(t *testing.T) {
	prepare(t, "ip", "nft", "conntrack", "tcpdump", "editcap")
	var all sync.WaitGroup
	for _, name := range slices.Sorted(maps.Keys(scenarios)) {
		for transport := range proxies {
			all.Go(func() { t.Run(name+"/"+transport, func(t *testing.T) { scenarios[name](newScene(t, transport)) }) })
		}
	}
	for _, name := range onSharedPorts {
		all.Go(func() { t.Run(name+"/Shared", func(t *testing.T) { scenarios[name](newScene(t, "TCP", sharedPorts)) }) })
	}
	all.Wait()
	t.Run("OffNetwork", offNetwork) // alone, since a radio that has no answer within 120 ms takes the floor
}

// A scene is a server, a router and radios, for one scenario.
type scene struct {
	*testing.T
	transport      string
	folder         string
	centre, router namespace
	server         *process
	devices        int
}

func newScene(t *testing.T, transport string, settings ...string) *scene {
	return sceneOn(t, transport, (*scene).buildNetwork, settings...)
}

func sceneOn(t *testing.T, transport string, build func(*scene), settings ...string) *scene {
	s := &scene{T: t, transport: transport, folder: t.TempDir()}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	s.must(err)
	text := fmt.Sprintf(configuration, serverAddress, proxies[transport], hash) + strings.Join(settings, "\n")
	s.must(os.WriteFile(s.path("mcptt.yaml"), []byte(text), 0o600))
	s.makeSound("word.wav", wordFrames)
	s.makeSound("speech.wav", speechFrames)
	starting.Lock()
	defer starting.Unlock()
	build(s)
	s.startServer()
	return s
}

func (s *scene) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *scene) path(name string) string { return filepath.Join(s.folder, name) }

func (s *scene) makeSound(name string, frames int) {
	f, err := os.Create(s.path(name))
	s.must(err)
	w, err := wav.NewWriter(f, 8000)
	s.must(err)
	s.must(w.Write(slices.Repeat([]int16{1000, -1000}, frames*frameBytes/4)))
	s.must(f.Close())
}

func (s *scene) await(what string, done func() bool) {
	s.Helper()
	began := time.Now()
	for !done() {
		if time.Since(began) > patience {
			s.Fatalf("waited in vain for %s", what)
		}
		time.Sleep(min(10*time.Millisecond+time.Since(began)/20, 250*time.Millisecond))
	}
}

// within checks and logs a figure.
func (s *scene) within(limit time.Duration, what string, took time.Duration) {
	s.Helper()
	if s.Logf("%s: %.2f s", what, took.Seconds()); took > limit {
		s.Errorf("%s: want at most %v", what, limit)
	}
}

// startServer returns the time at which the server became ready.
func (s *scene) startServer() time.Time {
	s.server = s.centre.start("server", nil, "serve", "--config", s.path("mcptt.yaml"), "--data", s.path("data"))
	return s.server.prints(time.Time{}, "^Ready")
}

func (s *scene) metric(name string) int {
	s.Helper()
	monitor := http.Client{Transport: &http.Transport{DialContext: s.centre.dial, DisableKeepAlives: true}, Timeout: patience}
	res, err := monitor.Get("http://127.0.0.1:9090/metrics")
	s.must(err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	s.must(err)
	found := regexp.MustCompile(`(?m)^` + name + ` (\d+)$`).FindSubmatch(text)
	if found == nil {
		s.Fatalf("there is no metric %s", name)
	}
	value, err := strconv.Atoi(string(found[1]))
	s.must(err)
	return value
}

// A radio is "mcptt client" on a device. It records what it hears.
type radio struct {
	*device
	*process
	user     string
	settings string // the folder in which it keeps its client ID
}

func (s *scene) radio(user string) *radio {
	r := &radio{device: s.newDevice(), user: user, settings: s.TempDir()}
	r.switchOn()
	return r
}

func (s *scene) radios() (alice, bob, carol *radio) {
	return s.radio("alice"), s.radio("bob"), s.radio("carol")
}

func (r *radio) switchOn(flags ...string) {
	r.switchOnWith(append(flags, "--server", "https://"+serverAddress+":8443", "--ca", r.path("data/ca.pem"))...)
}

func (r *radio) switchOnWith(flags ...string) {
	starting.Lock()
	unlock := sync.OnceFunc(starting.Unlock)
	defer unlock()
	defer time.AfterFunc(time.Second, unlock).Stop() // it only waits by then
	r.process = r.start(r.user, []string{"MCPTT_PASSWORD=" + password, "XDG_CONFIG_HOME=" + r.settings},
		append([]string{"client", "--user", r.user, "--codec", "pcmu", "--record", r.path(r.user + ".wav")}, flags...)...)
	r.prints(time.Time{}, "^recording to")
}

// heard returns how many frames the radio has recorded.
func (r *radio) heard() int {
	info, err := os.Stat(r.path(r.user + ".wav"))
	r.must(err)
	return int(info.Size() / frameBytes)
}

// rewind starts the recording afresh, so that no earlier talk burst holds up the next.
func (r *radio) rewind() { r.prints(r.do("record "+r.path(r.user+".wav")), "^recording to") }

// isHeardBy has the radio say a word in its call, all of which must arrive.
func (r *radio) isHeardBy(listener *radio) {
	r.Helper()
	listener.rewind()
	r.do("play " + r.path("word.wav"))
	r.await(listener.user+" to hear "+r.user, func() bool { return listener.heard() == wordFrames })
}

// silenceAfter has the radio talk for 10 s, and returns the longest time from change on in
// which the listener hears nothing.
func (r *radio) silenceAfter(listener *radio, change func()) (longest time.Duration) {
	r.Helper()
	listener.rewind()
	frames := 0
	began := r.do("play " + r.path("speech.wav"))
	r.await("speech", func() bool { return listener.heard() > 75 })
	change()
	for last := time.Now(); time.Since(began) < 9*time.Second; time.Sleep(20 * time.Millisecond) {
		if longest = max(longest, time.Since(last)); listener.heard() > frames {
			frames, last = listener.heard(), time.Now()
		}
	}
	listener.prints(began, "the floor is free")
	return longest
}

// calls starts a group call, and waits until the others are in it.
func (r *radio) calls(command string, others ...*radio) {
	r.Helper()
	began := r.do(command)
	for _, member := range append(others, r) {
		member.prints(began, ": connected")
	}
}
