package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// A kind is one format. Its encoder gets each case past the target's first checks.
type kind struct {
	valid func(*rand.Rand) ([]byte, error)
	parse func([]byte) error
	flaws []flaw
}

type flaw struct {
	name  string
	apply func(*rand.Rand, []byte) []byte
}

var kinds = map[string]kind{
	"floor": {floorMessage, errorOf(floor.Parse), append(anyFlaws, flaw{"packet-length", packetLength}, flaw{"field-length", fieldLength}, flaw{"unknown-field", unknownField})},
	"info":  {infoBody, errorOf(mcpttinfo.Parse), append(anyFlaws, repeatPart("<"), dropPart("<"))},
	"sdp":   {offer, errorOf(sdp.Parse), append(anyFlaws, repeatPart("\n"), dropPart("\n"))},
}

func errorOf[T any](parse func([]byte) (T, error)) func([]byte) error {
	return func(data []byte) error {
		_, err := parse(data)
		return err
	}
}

func pick[T any](dice *rand.Rand, choices ...T) T { return choices[dice.IntN(len(choices))] }

// maybe leaves a field out half of the time.
func maybe[T any](dice *rand.Rand, value T) *T { return pick(dice, nil, &value) }

func user(dice *rand.Rand) string { return fmt.Sprintf("sip:user%d@example.org", dice.IntN(1000)) }

func floorMessage(dice *rand.Rand) ([]byte, error) {
	ssrc, ack := dice.Uint32(), pick(dice, false, true)
	priority, sequence := maybe(dice, pick[uint8](dice, 0, 1, 255)), new(pick[uint16](dice, 0, 1, 65535))
	indicator := maybe(dice, pick(dice, floor.IndicatorEmergency, floor.IndicatorImminentPeril, floor.IndicatorBroadcast))
	return pick[floor.Message](dice,
		&floor.Request{SSRC: ssrc, Priority: priority, UserID: user(dice), Indicator: indicator},
		&floor.Release{SSRC: ssrc, AckRequired: ack, UserID: user(dice), Indicator: indicator},
		&floor.Granted{SSRC: ssrc, AckRequired: ack, Duration: new(30 * time.Second), Priority: priority, Indicator: indicator},
		&floor.Taken{SSRC: ssrc, AckRequired: ack, GrantedParty: user(dice), MayRequest: maybe(dice, ack), Sequence: sequence, Indicator: indicator},
		&floor.Idle{SSRC: ssrc, AckRequired: ack, Sequence: sequence, Indicator: indicator},
		&floor.Revoke{SSRC: ssrc, Cause: new(floor.RevokePreempted), Indicator: indicator},
	).MarshalBinary()
}

func infoBody(dice *rand.Rand) ([]byte, error) {
	info := mcpttinfo.Info{
		SessionType: pick(dice, mcpttinfo.SessionPrearranged, mcpttinfo.SessionChat), RequestURI: "sip:fire@example.org", CallingUserID: user(dice),
		Emergency: maybe(dice, true), Alert: maybe(dice, false),
	}
	return info.Marshal()
}

func offer(dice *rand.Rand) ([]byte, error) {
	host := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	return sdp.Endpoint{
		SessionID: uint64(dice.Uint32()),
		Speech:    &sdp.Speech{Address: netip.AddrPortFrom(host, 5000), Secure: pick(dice, false, true)},
		Floor:     &sdp.Floor{Address: netip.AddrPortFrom(host, 5002), FloorParams: sdp.FloorParams{Queueing: pick(dice, false, true), Priority: maybe[uint8](dice, 5)}},
	}.Offer().Marshal()
}

var anyFlaws = []flaw{
	{"none", func(_ *rand.Rand, b []byte) []byte { return b }},
	{"cut-short", func(dice *rand.Rand, b []byte) []byte { return b[:1+dice.IntN(len(b)-1)] }},
	{"flipped-bit", func(dice *rand.Rand, b []byte) []byte {
		b[dice.IntN(len(b))] ^= 1 << dice.IntN(8)
		return b
	}},
}

// A floor message is an RTCP APP packet: its length in words, less one, is at octet 2,
// and its fields start at octet 12 with an ID and a length (TS 24.380 8.1).
func packetLength(dice *rand.Rand, b []byte) []byte {
	binary.BigEndian.PutUint16(b[2:], uint16(len(b)/4-1+pick(dice, -1, 1, 1000)))
	return b
}

func fieldLength(dice *rand.Rand, b []byte) []byte {
	b[13] = pick(dice, 0, b[13]+1, 255)
	return b
}

// unknownField is legal: a receiver must ignore it.
func unknownField(dice *rand.Rand, b []byte) []byte {
	b = append(b, byte(150+dice.IntN(40)), 2, 0, 0)
	binary.BigEndian.PutUint16(b[2:], uint16(len(b)/4-1))
	return b
}

func repeatPart(separator string) flaw { return changePart("repeated-part", separator, 2) }
func dropPart(separator string) flaw   { return changePart("missing-part", separator, 0) }

// changePart has one tag or line come that many times.
func changePart(name, separator string, times int) flaw {
	return flaw{name, func(dice *rand.Rand, b []byte) []byte {
		parts := bytes.Split(b, []byte(separator))
		i := dice.IntN(len(parts))
		return bytes.Join(slices.Replace(parts, i, i+1, slices.Repeat([][]byte{parts[i]}, times)...), []byte(separator))
	}}
}
