package cases

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
)

// The identities of TS 36.579-1. The client under test is user A's.
const (
	userA      = "sip:user-a@mcptt.example.org"
	userB      = "sip:user-b@mcptt.example.org"
	userC      = "sip:user-c@mcptt.example.org"
	groupA     = "sip:group-a@mcptt.example.org"
	groupB     = "sip:group-b@mcptt.example.org"
	groupT     = "sip:group-t@mcptt.example.org"
	uePublicID = "sip:public-a@ims.example.org"
	ueClientID = "urn:uuid:0a0a0a0a-1111-4222-8333-444444444444"
	ueIP       = "192.0.2.10"
	ssPSI      = "sip:participating@mcptt.example.org"
	ssIP       = "192.0.2.1"
)

// The Resource-Priority of each level in the service configuration. None is the client's default.
var ssPriorities = map[emergency.Level]string{emergency.Normal: "1", emergency.ImminentPeril: "9", emergency.Emergency: "13"}

// ssFloorPriority is user A's in the group documents.
const ssFloorPriority byte = 3

// A ue is the client under test, and the system simulator (SS) that plays its
// server. Its methods are the generic procedures of TS 36.579-1 clause 5.3.
type ue struct {
	*sim.Run
	client   *client.Client
	ss       *sim.Peer
	csk, gmk mikey.Key
	events   []client.Event // that the user has had since the procedure began

	speech, floor *sim.Port
	payloadType   string
	ssrc          uint32 // of the client's speech
	floorPriority byte   // the highest that the SS grants
	floorSequence uint16
	// regroupOfGroups says that calls go to a regroup of groups, and so name a constituent (TS 24.379 10.1.1.2.1.1).
	regroupOfGroups bool
	queues          bool // pc_MCPTT_FloorRequestQueueing

	call      *client.Call
	options   call.Options // of the call, whoever placed it; Priority is the present one
	sessionID string       // of the call
	dialog    *sim.Dialog  // that the call runs in
	contact   string       // the client's in that dialog
	lastSDP   *sim.Section // the client's in that dialog
	pck       *mikey.Key

	session      *client.Session // pre-established
	sessionOffer *sim.Section
}

// addUECase registers a client case that starts from newUE.
func addUECase(number string, purposes int, title string, script func(*ue)) {
	clientSuite.add(number, purposes, title, func(r *sim.Run) { script(newUE(r)) })
}

// addPartnerCase is addUECase with user B's keys from another KMS, which the profile names (TS 24.379 6.2.8.3.9).
func addPartnerCase(number string, purposes int, title string, script func(*ue)) {
	clientSuite.add(number, purposes, title, func(r *sim.Run) {
		r.Abroad(userB)
		script(newUE(r, func(cfg *client.Config) {
			cfg.Documents.Profile.PrivateCalls = []config.Entry{{URI: userB, KMS: sim.PartnerKMSURI}}
		}))
	})
}

// newUE is the preamble: a client that has been handed its identity, its documents
// and, in a protected run, its keys. The changes apply to that configuration.
func newUE(r *sim.Run, changes ...func(*client.Config)) *ue {
	u := &ue{Run: r, ss: r.Peer("SS", ssIP), csk: r.NewKey(mikey.CSK), gmk: r.NewKey(mikey.GMK), payloadType: "99"}
	u.speech, u.floor = u.ss.Port(49152), u.ss.Port(49154)
	host := r.Net.Host(ueIP)
	cfg := client.Config{
		User: userA, PublicID: uePublicID, ClientID: ueClientID, Server: ssPSI, Proxy: "sip:" + u.ss.Addr.String(), SIPAddress: ueIP + ":5060",
		ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial, ListenMulticast: host.ListenMulticast,
		Presence:  client.PresenceConfig{ManualWatch: true},
		Documents: client.Documents{Profile: ueProfile(), Service: ueService(), Groups: []*config.Group{ueGroup(r, groupA), ueGroup(r, groupB)}},
	}
	if r.Protected {
		groups := map[string][]mikey.Key{groupA: {u.gmk}, groupB: {r.NewKey(mikey.GMK)}}
		cfg.Keys = client.Keys{Ring: r.Keyring(userA), CSK: new(u.csk), Groups: groups}
		u.useCSK(u.csk)
	}
	for _, change := range changes {
		change(&cfg)
	}
	noteSettings(r, cfg)
	u.queues = !cfg.Calls.NoQueueing
	var err error
	u.client, err = client.New(r.Context(), cfg)
	r.Must(err)
	r.Cleanup(func() { u.client.Close() })
	u.ss.Remote = u.client.SIPAddr().String()
	if cfg.Keys.CSK != nil && cfg.Keys.Ring != nil {
		// The CSK also crosses the wire, so that a capture can be read with the KMS's documents.
		u.sendMessage(sim.Part{Type: sim.MIKEYType, Data: string(r.Seal(*cfg.Keys.CSK, ssPSI, userA))})
	}
	return u
}

// ueProfile allows everything.
func ueProfile() *config.UserProfile {
	var rights config.UserRights
	for _, right := range reflect.ValueOf(&rights).Elem().Fields() {
		right.Set(reflect.ValueOf(config.Allowed))
	}
	return &config.UserProfile{
		XUI: userA, User: config.Entry{URI: userA}, Rules: []config.UserRule{{ID: "all", Rights: rights}},
		Groups:               []config.GroupEntry{{Entry: config.Entry{URI: groupA}}, {Entry: config.Entry{URI: groupB}}},
		AlertGroup:           &config.Entry{Info: config.UseSelectedGroup, URI: groupA},
		RemoteGroupSelection: []config.Entry{{URI: userC}},
		FunctionalAliases:    []config.AliasEntry{{Entry: config.Entry{URI: ueAlias}}},
	}
}

const ueAlias = "sip:commander@alias.example.org"

func ueService() *config.ServiceConfig {
	priority := func(level emergency.Level) config.ResourcePriority {
		return config.ResourcePriority{Namespace: "mcpttq", Priority: ssPriorities[level]}
	}
	return &config.ServiceConfig{Domain: "mcptt.example.org", OnNetwork: &config.OnNetwork{
		NormalPriority: priority(emergency.Normal), ImminentPerilPriority: priority(emergency.ImminentPeril), EmergencyPriority: priority(emergency.Emergency),
	}}
}

func ueGroup(r *sim.Run, id string) *config.Group {
	return &config.Group{URI: id, ProtectMedia: new(r.Protected), Members: []config.Member{{URI: userA, Priority: new(ssFloorPriority)}, {URI: userB}, {URI: userC}}}
}

// step is Step for chaining.
func (u *ue) step(number string, purposes ...int) *ue {
	u.Step(number, purposes...)
	return u
}

// begin starts a procedure: nothing may be outstanding, and what the user was told
// before does not count for it.
func (u *ue) begin() {
	u.Settle()
	u.collect()
	u.events = nil
}

// user starts a procedure with a request of the user's that waits for the server.
func (u *ue) user(request func(context.Context) error) *sim.Action[struct{}] {
	u.begin()
	return u.Do(request)
}

func (u *ue) collect() {
	for {
		u.Rest()
		select {
		case ev, open := <-u.client.Events():
			if !open {
				return
			}
			u.events = append(u.events, ev)
		default:
			return
		}
	}
}

// ueNews takes the oldest event of a type. Of a FloorChanged it is the content that counts.
func ueNews[T any](u *ue) (news T, ok bool) {
	u.collect()
	for i, ev := range u.events {
		if changed, isFloor := ev.(client.FloorChanged); isFloor && changed.Call == u.call {
			news, ok = changed.What.(T)
		} else {
			news, ok = ev.(T)
		}
		if ok {
			u.events = slices.Delete(u.events, i, i+1)
			break
		}
	}
	return news, ok
}

// told checks that the user is given an event of a type, such as client.CallEnded or floor.TalkGranted.
func told[T any](u *ue) (news T) {
	came := u.Eventually(func() (ok bool) { news, ok = ueNews[T](u); return ok })
	u.Require(came, "the user is not told %T, but %s", news, fmt.Sprintf("%#v", u.events))
	return news
}

// notTold checks that the user has had no event of a type.
func notTold[T any](u *ue) {
	news, ok := ueNews[T](u)
	u.Check(!ok, "the user is told %#v", news)
}

func isClosed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
