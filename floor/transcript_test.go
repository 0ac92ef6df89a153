package floor_test

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	. "github.com/go-mcptt/mcptt/floor"
)

var update = flag.Bool("update", false, "rewrite the transcripts' outputs and the diagrams in docs/floor-reference.md")

// A player runs the transcripts in testdata, whose form testdata/README.md explains.
type player struct {
	t       *testing.T
	machine machine
	members []MemberID
	now     time.Time
	verbose bool
	output  []string
	rows    map[string]bool
	edges   map[edge][]string
}

// An edge is a change of state of one of the seven machines.
type edge struct{ machine, from, to string }

// A standing is one machine's state; a server has one for each member too.
type standing struct{ machine, who, state string }

func standings(m machine, members []MemberID) []standing {
	switch m := m.(type) {
	case *Participant:
		return []standing{{"participant", "", m.State().String()}}
	case *OffNetwork:
		return []standing{{"off network", "", m.State().String()}}
	case *NonControlling:
		var all []standing
		for _, id := range members {
			all = append(all, standing{"non controlling", letter(id), m.MemberState(id).String()})
		}
		return all
	case *SessionClient:
		return []standing{{"session client", "", m.State().String()}}
	case *SessionServer:
		return []standing{{"session server", "", m.State().String()}}
	}
	all := []standing{{"general", "", m.(*Server).State().String()}}
	for _, id := range members {
		all = append(all, standing{"member", letter(id), m.(*Server).MemberState(id).String()})
	}
	return all
}

// playAll returns each transcript as it is and as it plays.
func playAll(t *testing.T) (p *player, stored, played map[string]string) {
	p = &player{t: t, members: []MemberID{1, 2, 3, 4, 5}, rows: map[string]bool{}, edges: map[edge][]string{}}
	stored, played = map[string]string{}, map[string]string{}
	for _, path := range must(filepath.Glob("testdata/*.txt")) {
		stored[path], p.output = strings.ReplaceAll(string(must(os.ReadFile(path))), "\r", ""), nil
		for line := range strings.SplitSeq(stored[path], "\n") {
			if strings.HasPrefix(line, " ") {
				continue
			}
			if p.output = append(p.output, line); line != "" && line[0] != '#' {
				p.command(line)
			}
		}
		played[path] = strings.Join(p.output, "\n")
	}
	return p, stored, played
}

func TestTranscripts(t *testing.T) {
	p, stored, played := playAll(t)
	for path, text := range played {
		if *update {
			if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
				t.Fatal(err)
			}
		} else if diff := cmp.Diff(stored[path], text); diff != "" {
			t.Errorf("%s (-want +got):\n%s", path, diff)
		}
	}
	for _, table := range stateTables {
		for row := range strings.FieldsSeq(strings.ReplaceAll(table.rows, "+", " ")) {
			if !p.rows[row] {
				t.Errorf("no transcript plays row %s of %q", row, table.name)
			}
			delete(p.rows, row)
		}
	}
	for row := range p.rows {
		t.Errorf("row %s is in no table", row)
	}
}

func (p *player) command(line string) {
	line, rows, _ := strings.Cut(line, "  [")
	for row := range strings.FieldsSeq(strings.TrimSuffix(rows, "]")) {
		p.rows[row] = true
		state, _, _ := strings.Cut(row, "/")
		if want, known := rowStates[state]; known && !p.isIn(want, line) {
			p.t.Errorf("%q is marked %s, but the state is not %q", line, row, want)
		}
	}
	defer p.checkAnnexC(rows)
	words := strings.Fields(withReferences.Replace(line))
	if p.nonControllingCommand(words) || p.offNetworkCommand(words) {
		return
	}
	switch server, _ := p.machine.(*Server); words[0] {
	case "new":
		p.start(words[1], words[2:])
	case "verbose":
		p.verbose = true
	case "wait":
		p.wait(must(time.ParseDuration(words[1])))
	case "hears":
		for _, talker := range server.Talkers() {
			p.print("%s is heard by %s", letter(talker.Member), showValue(reflect.ValueOf(server.AppendListeners(nil, talker.Member))))
		}
	case "talkers":
		p.print("[%s]", showValue(reflect.ValueOf(p.machine.(*Participant).Talkers())))
	case "given":
		quiet := len(p.output)
		for command := range strings.SplitSeq(strings.TrimPrefix(line, "given "), "; ") {
			p.command(command)
		}
		if i := slices.IndexFunc(p.output[quiet:], func(s string) bool { return strings.Contains(s, "error:") }); i >= 0 {
			p.t.Errorf("%q: %s", line, p.output[quiet+i])
		}
		p.output = p.output[:quiet]
	case "receive":
		p.handle(words[1], Receive{p.overWire(build(messageKinds, words[1:]).Interface().(Message))})
	case "from":
		id, m := memberNamed(words[1]), build(messageKinds, append(words[2:], fmt.Sprint("SSRC=", 10+memberNamed(words[1])))).Interface().(Message)
		p.handle(words[2], ReceiveFrom{id, p.overWire(m)})
	case "media":
		p.handle("media", ReceiveMediaFrom{memberNamed(words[1])})
	case "join":
		for name := range strings.SplitSeq(words[1], ",") {
			join := Join{Member: Member{ID: memberNamed(name), UserID: name, MaxPriority: 9, Queueing: true}}
			fill(&join, words[2:])
			p.handle("Join", join)
		}
	default:
		p.handle(words[0], build(eventKinds, words).Elem().Interface().(Event))
	}
}

// isIn reports whether the machine, or the member a command is from, is in a state.
func (p *player) isIn(state, line string) bool {
	who := strings.Fields(line + " anyone")[1]
	return slices.ContainsFunc(standings(p.machine, p.members), func(s standing) bool {
		return s.state == state && (s.who == "" || s.who == who || len(who) > 1)
	})
}

func (p *player) start(kind string, settings []string) {
	p.now, p.verbose = epoch, false
	switch kind {
	case "Participant":
		p.machine = configured(NewParticipant, ParticipantConfig{SSRC: 11, UserID: "a"}, settings)
	case "Server":
		p.machine = configured(NewServer, ServerConfig{SSRC: 99}, settings)
	case "NonControlling":
		p.machine = configured(NewNonControlling, NonControllingConfig{SSRC: 77}, settings)
		return
	case "OffNetwork":
		p.machine = configured(NewOffNetwork, OffNetworkConfig{SSRC: 11, UserID: "a"}, settings)
	case "SessionClient":
		p.machine = configured(NewSessionClient, SessionClientConfig{SSRC: 11}, settings)
	default:
		p.machine = configured(NewSessionServer, SessionServerConfig{SSRC: 99}, settings)
	}
	p.print("= %s", standings(p.machine, nil)[0].state)
}

func configured[C any, M machine](create func(C) (M, error), config C, settings []string) machine {
	fill(&config, settings)
	return must(create(config))
}

func (p *player) overWire(m Message) Message { return parseOne(p.t, encode(p.t, m)) }

func (p *player) print(format string, args ...any) {
	p.output = append(p.output, "    "+withNames.Replace(fmt.Sprintf(format, args...)))
}

func (p *player) wait(d time.Duration) {
	start := p.now
	for at, ok := p.machine.Deadline(); ok && !at.After(start.Add(d)); at, ok = p.machine.Deadline() {
		first := len(p.output)
		p.now = at
		p.handle("timer", Tick{})
		for i := first; i < len(p.output); i++ {
			p.output[i] = fmt.Sprintf("    +%v %s", at.Sub(start), p.output[i][4:])
		}
	}
	p.now = start.Add(d)
}

func (p *player) handle(label string, ev Event) {
	before := standings(p.machine, p.members)
	outputs, err := p.machine.Handle(p.now, ev)
	p.printOutputs(outputs, err)
	p.printChanges(label, before)
}

func (p *player) printOutputs(outputs []Output, err error) {
	if err != nil {
		p.print("error: %v", err)
	}
	for _, o := range outputs {
		switch o := o.(type) {
		case Send:
			p.print("send %s", show(p.overWire(o.Message), p.verbose))
		case SendTo:
			p.printFor("to ", letter(o.Member), show(p.overWire(o.Message), p.verbose))
		default:
			p.print("%s", show(o, p.verbose))
		}
	}
}

func (p *player) printChanges(label string, before []standing) {
	for i, after := range standings(p.machine, p.members) {
		if after == before[i] {
			continue
		}
		if e := (edge{after.machine, before[i].state, after.state}); !slices.Contains(p.edges[e], label) {
			p.edges[e] = append(p.edges[e], label)
		}
		if after.who == "" {
			p.print("= %s", after.state)
		} else {
			p.printFor("= ", after.who, after.state)
		}
	}
}

// printFor adds a member to the last line if that says the same of others.
func (p *player) printFor(prefix, who, text string) {
	last := &p.output[len(p.output)-1]
	if others, same := strings.CutSuffix(*last, ": "+text); same && strings.HasPrefix(others, "    "+prefix) {
		*last = others + "," + who + ": " + text
		return
	}
	p.print("%s%s: %s", prefix, who, text)
}

// stateTables names each row of the state tables of TS 24.380 as state/event.
// A row that spans several states or events has its parts joined by "+".
var stateTables = []struct{ name, rows string }{
	{"pre-established session, clause 9", `
		free/accept free/refuse free/disconnect free/own-call used/connect used/disconnect used/leave
		pf-free/refer pf-free/invite pf-used/200 pf-used/accepted pf-used/refused pf-used/T55 pf-used/release pf-used/leave
		pf-releasing/ack pf-releasing/T56`},
	{"participant, 6.2.4", `
		start/early start/implicit start/listen
		NP/press NP/taken+NP/idle NP/T103 NP/flow NP/media+PQ/media+Q/media
		PQ/granted+PQ/mc_granted PQ/deny PQ/position PQ/taken PQ/T101 PQ/let-go
		HP/voice HP/let-go HP/revoke HP/granted HP/taken-dual+HP/taken-multi HP/idle HP/talker-release
		PR/idle+PR/broadcast PR/taken PR/talker-release PR/T100 PR/granted+PR/revoke PR/media
		Q/granted Q/accept Q/T132 Q/deny+Q/idle+Q/cancelled Q/taken+Q/position Q/ask Q/T104 Q/let-go
		any/release`},
	{"general machine, 6.3.4", `
		start/call+start/call-implicit+start/call-granted start/temporary enter-idle/empty enter-idle/queue
		idle/request+idle/alone+idle/receive-only idle/T7 idle/T4 enter-taken/normal+enter-taken/broadcast+enter-taken/ambient
		taken/media taken/release+taken/T1+taken/leave taken/T2 taken/T20 taken/again taken/pre-empt taken/cancel
		enter-revoke/revoke revoking/media revoking/release+revoking/T3+revoking/T1 any/release-call`},
	{"towards a member, 6.3.5", `
		start/join-free start/join-queued+start/join-busy start/join start/join-temporary
		NI/request+NI/broadcast NI/release NI/media NI/granted+NI/taken+NT/granted+NT/idle
		NT/request NT/release NT/position NT/media
		P/media+P/request P/release+P/release-overriding+P/release-overridden P/idle P/taken P/revoke
		RV/media+RV/release RV/idle+RV/taken RV/T8+SM/T8 SM/release any/leave`},
	{"effective priority, 6.3.5.4.4", `
		priority/value priority/class priority/one-way+priority/receive-only priority/cut-in priority/repeat
		priority/pre-empt priority/no-queueing priority/queue+priority/full`},
	{"dual floor, 6.3.6", `dual/override dual/media dual/again dual/release+dual/T11+dual/leave dual/T12 dual/first-ends`},
	{"multi-talker", `multi/grant multi/pre-empt multi/wait multi/release`},
	{"speakers of merged calls, 6.3.4.8", `init/speaker init/release init/choose init/choose-dual init/choose-implicit taken/late-speaker`},
	{"non-controlling function, 6.5", `
		nc/join nc/leave nc/release-call nc/ack nc/ack-down nc/merge nc/confirm nc/split nc/relay nc/relay-dual
		PN/idle PN/taken PN/request PN/granted PN/deny PN/position PN/ask PN/media PN/release PN/release-expected PN/split PN/talker-release
		PP/media PP/release PP/ack PP/idle PP/taken PP/taken-multi PP/revoke PP/split PP/talker-release PP/request`},
	{"off-network, annex C.2", strings.Join(slices.Collect(maps.Keys(annexC)), " ")},
}

// rowStates holds the state that a step must start in to count for a row.
var rowStates = map[string]string{
	"start": "Start-stop", "NP": "U: has no permission", "PQ": "U: pending Request", "HP": "U: has permission", "PR": "U: pending Release", "Q": "U: queued",
	"idle": "G: Floor Idle", "taken": "G: Floor Taken", "revoking": "G: pending Floor Revoke",
	"NI": "U: not permitted and Floor Idle", "NT": "U: not permitted and Floor Taken", "P": "U: permitted",
	"RV": "U: pending Floor Revoke", "SM": "U: not permitted but sends media",
	"init": "G: Floor Initialising", "PN": "P: has no permission", "PP": "P: has permission",
	"OS": "O: silence", "ON": "O: has no permission", "OR": "O: pending request", "OQ": "O: queued", "OH": "O: has permission",
	"OG": "O: pending granted", "O0": "Start-stop",
	"free": "U: Pre-established session not in use", "used": "U: Pre-established session in use",
	"pf-free": "G: Pre-established session not in use", "pf-used": "G: Pre-established session in use", "pf-releasing": "G: Call releasing",
}
