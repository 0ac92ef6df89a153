package floor_test

import (
	"encoding/hex"
	"fmt"
	"log"
	"math/rand/v2"
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

// A participant presses the button, and the server's Floor Granted arrives.
func ExampleParticipant() {
	p, err := floor.NewParticipant(floor.ParticipantConfig{SSRC: 1, Queueing: true})
	if err != nil {
		log.Fatal(err)
	}
	granted := &floor.Granted{Duration: new(30 * time.Second)} // from floor.Parse(datagram)
	for _, event := range []floor.Event{floor.PressTalk{Priority: 5}, floor.Receive{Message: granted}} {
		outputs, err := p.Handle(time.Now(), event) // at p.Deadline(), hand in floor.Tick{}
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			switch output := output.(type) {
			case floor.Send: // output.Message.MarshalBinary() gives the datagram
				fmt.Println("send", output.Message.Header().Type)
			case floor.TalkGranted: // play the tone, open the microphone
				fmt.Println("talk for", output.Duration)
			}
		}
	}
	// Output:
	// send Floor Request
	// talk for 30s
}

// Bob's emergency pre-empts Alice. She does not answer, so her grace runs out.
func ExampleServer() {
	const alice, bob = 1, 2
	s, err := floor.NewServer(floor.ServerConfig{IgnoreRequestUrgency: true})
	if err != nil {
		log.Fatal(err)
	}
	now := time.Now()
	handle := func(event floor.Event) {
		outputs, err := s.Handle(now, event)
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			if send, ok := output.(floor.SendTo); ok {
				fmt.Println("to", send.Member, send.Message.Header().Type)
			}
		}
	}
	handle(floor.Join{Member: floor.Member{ID: alice, UserID: "sip:alice@example.org"}, ImplicitRequest: true})
	handle(floor.Join{Member: floor.Member{ID: bob, UserID: "sip:bob@example.org"}})

	handle(floor.SetCallType{CallType: floor.IndicatorEmergency})
	handle(floor.SetUrgency{Member: bob, Urgency: floor.UrgencyEmergency})
	handle(floor.ImplicitRequest{Member: bob})
	for s.State() == floor.ServerPendingRevoke {
		now, _ = s.Deadline()
		handle(floor.Tick{})
	}
	fmt.Println("Bob is heard by", s.AppendListeners(nil, bob))
	// Output:
	// to 1 Floor Granted
	// to 2 Floor Taken
	// to 1 Floor Revoke
	// to 1 Floor Revoke
	// to 1 Floor Revoke
	// to 2 Floor Granted
	// to 1 Floor Taken
	// Bob is heard by [1]
}

// The server connects a call on a pre-established session, and the client takes it.
func ExampleSessionClient() {
	c, err := floor.NewSessionClient(floor.SessionClientConfig{SSRC: 1})
	if err != nil {
		log.Fatal(err)
	}
	connect := &floor.Connect{Session: &floor.SessionIdentity{Type: floor.SessionPrearranged, URI: "sip:call@example.org"}}
	for _, event := range []floor.Event{floor.Receive{Message: connect}, floor.AcceptCall{}} {
		outputs, err := c.Handle(time.Now(), event)
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			fmt.Printf("%T\n", output)
		}
	}
	fmt.Println(c.State())
	// Output:
	// floor.CallOffered
	// floor.Send
	// floor.CallConnected
	// U: Pre-established session in use
}

func ExampleParse() {
	datagram, _ := hex.DecodeString("91cc0006112233444d4350540102001e0e06aabbccdd000000020500")
	messages, err := floor.Parse(datagram)
	fmt.Println(messages, err)

	datagram[13] = 200 // a length that lies
	_, err = floor.Parse(datagram)
	fmt.Println(err)
	// Output:
	// [Floor Granted {SSRC: 0x11223344, AckRequired: true, Duration: 30s, AudioSSRC: 0xaabbccdd, Priority: 5}] <nil>
	// floor: Floor Granted: Duration field at offset 12: truncated: needs 200 octets, 14 left
}

func ExampleRequest_AppendBinary() {
	request := &floor.Request{SSRC: 1, Priority: new(uint8(5)), Indicator: new(floor.IndicatorEmergency)}
	datagram, err := request.AppendBinary(make([]byte, 0, 1500))
	fmt.Printf("%x %v\n", datagram, err)
	// Output: 80cc0004000000014d435054000205000d021000 <nil>
}

// Alice is talking when her group's call merges into a temporary group. She keeps the floor.
func ExampleServer_Merge() {
	const alice, bob, leg = 1, 2, 1
	now := time.Now()
	must := func(outputs []floor.Output, err error) []floor.Output {
		if err != nil {
			log.Fatal(err)
		}
		return outputs
	}
	group, err := floor.NewServer(floor.ServerConfig{})
	must(nil, err)
	must(group.Handle(now, floor.Join{Member: floor.Member{ID: alice, UserID: "sip:alice@fire.example"}, ImplicitRequest: true}))
	must(group.Handle(now, floor.Join{Member: floor.Member{ID: bob, UserID: "sip:bob@fire.example"}}))

	// On another server, the temporary group has the whole group as one member.
	temporary, err := floor.NewServer(floor.ServerConfig{CallType: floor.IndicatorTemporaryGroup, AwaitConstituents: true})
	must(nil, err)
	must(temporary.Handle(now, floor.Join{Member: floor.Member{ID: leg, Constituent: true, Queueing: true, MaxPriority: 255}}))

	constituent, outputs, err := group.Merge(now, floor.NonControllingConfig{SSRC: rand.Uint32(), Seed: rand.Uint64()})
	for _, output := range must(outputs, err) {
		if speaker, ok := output.(floor.SpeakerHandedOver); ok { // travels by SIP
			must(temporary.Handle(now, floor.ConstituentSpeaker{Member: leg, Request: speaker.Request, Dual: speaker.Dual}))
		}
	}
	must(constituent.Handle(now, floor.MergeConfirmed{}))

	for _, output := range must(temporary.Handle(now, floor.ConstituentsReady{})) {
		if send, ok := output.(floor.SendTo); ok { // travels over the leg's floor control port
			for _, output := range must(constituent.Handle(now, floor.Receive{Message: send.Message})) {
				if send, ok := output.(floor.SendTo); ok {
					fmt.Println(send.Message.Header().Type, "to", send.Member)
				}
			}
		}
	}
	fmt.Println(constituent.MemberState(alice))

	group, outputs, err = constituent.Split(now, floor.ServerConfig{})
	must(outputs, err)
	fmt.Println(group.MemberState(alice))
	// Output:
	// Floor Granted to 1
	// Floor Taken to 2
	// P: has permission
	// U: permitted
}

// With no server, Alice takes the floor once her three requests have gone unanswered.
func ExampleOffNetwork() {
	radio, err := floor.NewOffNetwork(floor.OffNetworkConfig{SSRC: rand.Uint32(), UserID: "sip:alice@example.org"})
	if err != nil {
		log.Fatal(err)
	}
	start := time.Now()
	handle := func(now time.Time, event floor.Event) {
		outputs, err := radio.Handle(now, event)
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			if send, ok := output.(floor.Send); ok { // to the call's multicast address
				fmt.Println(now.Sub(start), send.Message.Header().Type)
			}
		}
	}
	handle(start, floor.Established{})
	handle(start, floor.PressTalk{})
	for radio.State() != floor.OffNetworkHasPermission {
		deadline, _ := radio.Deadline()
		handle(deadline, floor.Tick{})
	}
	// Output:
	// 0s Floor Request
	// 40ms Floor Request
	// 80ms Floor Request
	// 120ms Floor Taken
}
