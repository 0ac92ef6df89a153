package cases

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// One frame of AMR-WB at 6.60 kbit/s, and its bandwidth-efficient payload (RFC 4867 4.3):
// mode request 15, frame type 0 with the quality bit, then 132 bits of ones.
var (
	ueFrame   = strings.Repeat("ff", 16) + "f0"
	uePayload = append(append([]byte{0xf0, 0x7f}, bytes.Repeat([]byte{0xff}, 15)...), 0xfc)
)

func (u *ue) payloadTypeNumber() byte {
	n, _ := strconv.ParseUint(u.payloadType, 10, 7)
	return byte(n)
}

// talks checks that the user's speech reaches the SS, under the call's key if it has one.
func (u *ue) talks() {
	u.speech.AllowSpeech(true)
	if slices.Contains(u.Target.User.Lacks, line.Speak.Word) {
		u.Unobserved("the user's speech")
		return
	}
	said := u.Ask(line.Speak, "frame", when(!u.Attended(), ueFrame)).OK()["frame"]
	packet := u.speech.ExpectRTP()
	u.ssrc = packet.SSRC
	sim.Equal(u.Run, "the payload type of the speech", packet.PayloadType, u.payloadTypeNumber())
	if said != "" || u.Simulated() { // any other client speaks through its own encoder
		sim.Equal(u.Run, "the payload", hex.EncodeToString(packet.Payload), hex.EncodeToString(uePayload))
	}
}

// muted checks that the user's speech is refused. A packet sent anyway would be unexpected.
func (u *ue) muted() {
	u.speech.AllowSpeech(false)
	if u.Observes(line.Speak) {
		u.Ask(line.Speak, "frame", ueFrame).Refused()
	} else {
		u.Unobserved("that the user cannot speak without permission")
	}
}

// hears checks that user B's speech reaches the user.
func (u *ue) hears() { u.hearsFrom(u.speech, u.otherUser()) }

func (u *ue) hearsFrom(port *sim.Port, talker string) {
	u.speaks(port)
	if heard := u.toldOfCall(line.Speech, "talker", talker)["frame"]; heard != "" || u.Simulated() {
		sim.Equal(u.Run, "the frame heard", heard, ueFrame)
	}
}

// speaks sends one packet on simulated time, and otherwise enough for a jitter buffer, or for an ear.
func (u *ue) speaks(port *sim.Port) {
	u.Forget(line.Speech)
	packets := 10
	switch {
	case u.Simulated():
		packets = 1
	case u.Attended():
		packets = 50
	}
	for i := range packets {
		if i > 0 {
			time.Sleep(20 * time.Millisecond)
		}
		port.SendRTP(u.payloadTypeNumber(), uePayload)
	}
}
