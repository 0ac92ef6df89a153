package call_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
)

// A monkey turns octets into events.
type monkey struct {
	*rig
	input   []byte
	dialogs []call.ID
}

func (k *monkey) next(n int) int {
	if len(k.input) == 0 {
		return 0
	}
	octet := k.input[0]
	k.input = k.input[1:]
	return int(octet) % n
}

func (k *monkey) flag() bool { return k.next(2) == 1 }

func pick[T any](k *monkey, items ...T) (item T) {
	if len(items) > 0 {
		item = items[k.next(len(items))]
	}
	return item
}

func (k *monkey) options() call.Options {
	o := call.Options{Kind: call.Kind(k.next(6)), Priority: emergency.Level(pick(k, 0, 0, 1, 2)), Talk: k.flag(), Alert: k.flag()}
	if o.Kind.IsGroup() {
		o.Group = pick(k, fire, police)
	} else {
		o.Users, o.NoFloorControl = []string{pick(k, bob, carol)}, k.flag()
		o.ToAlias = k.next(4) == 0
	}
	return o
}

func (k *monkey) parts() []string {
	indication := pick(k, "broadcast-ind=false", "emergency-ind=true", "emergency-ind=false", "imminentperil-ind=true", "alert-ind=true", "alert-ind=false")
	return []string{
		pick(k, serverSDP("RTP/SAVP", "mc_implicit_request;mc_granted"), plainOffer, serverSDP("RTP/SAVP", "none", keyFrom(bob)), serverSDP("RTP/SAVP", "mc_no_floor_ctrl", keyFrom(carol)), "", "v=0"),
		pick(k, groupInfo(indication), privateInfo("private", indication), privateInfo("first-to-answer"), "", "<mcpttinfo",
			privateInfo("ambient-listening", "anyExt", "ambient-listening-type=remote-init"), groupInfo(remoteGroupCall[1:]...),
			groupInfo("anyExt", "request-type=private-call-call-back-request"), conference("", ""), info("mcptt-request-uri="+bob)),
		pick(k, "", "Answer-Mode: Manual", "Replaces: c1;to-tag=ours;from-tag=theirs", infoPending),
	}
}

func (k *monkey) userEvent(result call.ID) call.Event {
	id, session := pick(k, slices.Sorted(maps.Keys(k.calls))...), pick(k, k.m.State().Sessions...)
	return pick[call.Event](k,
		call.Hangup{Call: id, Result: result},
		call.UpgradeCall{Call: id, Result: result, Upgrade: call.Upgrade{Priority: emergency.Level(k.next(3)), Alert: k.flag(), Talk: k.flag()}},
		call.DowngradeCall{Call: id, Result: result, Downgrade: call.Downgrade{Alert: k.flag()}},
		call.Watch{Call: id, Result: result, Stop: k.flag()},
		call.ModifySession{Session: session, Result: result}, call.ReleaseSession{Session: session, Result: result},
		call.Alert{Result: result, Group: fire}, call.CancelAlert{Result: result, Group: fire, Emergency: k.flag()},
		call.RequestCallBack{Result: result, User: bob, Cancel: k.flag()})
}

func (k *monkey) step() {
	id := k.m.NewID()
	switch k.next(16) {
	case 0, 1:
		_ = k.tryPlace(id, k.options())
	case 2, 3:
		_ = k.try(id, k.userEvent(id))
	case 4:
		ringing := pick(k, slices.Sorted(maps.Keys(k.calls))...)
		_ = k.try(0, pick[call.Event](k, call.Accept{Call: ringing}, call.Decline{Call: ringing}, call.ClearEmergency{}))
	case 5:
		if ports := k.newPorts(); k.try(id, call.PreEstablish{Session: id, Ports: ports}) != nil {
			delete(k.ports, ports)
		}
	case 6, 7, 8:
		if len(k.sent) > 0 {
			k.answerAt(k.next(len(k.sent)), pick(k, 200, 200, 200, 180, 300, 403, 481), k.parts()...)
		}
	case 9:
		k.receive(0, pick(k, invite, invite, callsetup.MethodMessage), k.parts()...)
	case 10, 11:
		k.receive(pick(k, k.dialogs...), pick(k, invite, invite, "UPDATE", "INFO", "BYE", "NOTIFY"), k.parts()...)
	case 12, 13:
		held := slices.SortedFunc(maps.Keys(k.ports), func(a, b call.Ports) int { return a.Speech.Compare(b.Speech) })
		uri := pick(k, identity, "sip:b@x", "", "\r\n")
		message := connect(pick(k, fire, police, ""), uri)
		message.PCKMessage = []byte(pick(k, "", bob+">"+alice, "forged"))
		k.do(call.ReceiveControl{Ports: pick(k, held...), Message: pick[floor.Message](k, message, message, disconnect(uri))})
	case 14:
		k.endDialog(pick(k, k.dialogs...))
	case 15:
		k.now = k.now.Add(time.Minute)
		k.do(pick[call.Event](k, call.Tick{}, call.Configure{Keyed: k.flag(), Profile: call.Profile{MaxCalls: k.next(3)}}))
	}
	for _, o := range k.out {
		switch o := o.(type) {
		case call.OpenDialog:
			k.dialogs = append(k.dialogs, o.Dialog)
		case call.AcceptDialog:
			k.dialogs = append(k.dialogs, o.Dialog)
		case call.PlaceRemoteCall:
			k.placeRemote()
		}
	}
	k.out = nil
}

func (k *monkey) endDialog(id call.ID) {
	maps.DeleteFunc(k.unanswered, func(_, dialog call.ID) bool { return dialog == id && id != 0 })
	k.do(call.DialogEnded{Dialog: id})
}

// FuzzMachine holds any sequence of events to the rig's promises, and then checks
// that a shutdown leaves nothing behind.
func FuzzMachine(f *testing.F) {
	random := rand.NewChaCha8([32]byte{})
	for range 150 {
		seed := make([]byte, 500)
		_, _ = random.Read(seed)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		k := &monkey{rig: newRig(t), input: input}
		for len(k.input) > 0 {
			k.step()
			if len(k.m.State().Calls) != len(k.calls) {
				t.Fatalf("the machine has %v, and the user knows of %v", k.m.State().Calls, k.calls)
			}
		}
		for k.do(call.Shutdown{}); len(k.sent) > 0; {
			k.answer(408)
		}
		if _, running := k.m.Deadline(); running || len(k.calls)+len(k.ports)+len(k.results)+len(k.unanswered)+len(k.m.State().Sessions) > 0 {
			t.Fatalf("left over: calls %v, ports %v, results %v, requests %v", k.calls, k.ports, k.results, k.unanswered)
		}
		for _, target := range []emergency.Target{{ID: fire}, {ID: police}, {ID: bob, Private: true}, {ID: carol, Private: true}} {
			if status := fmt.Sprint(k.m.Emergency(target)); strings.Contains(status, "requested") {
				t.Fatalf("%v is stuck in %s", target, status)
			}
		}
	})
}
