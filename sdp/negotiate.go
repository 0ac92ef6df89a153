package sdp

import (
	"bytes"
	"fmt"
	"math/big"
	"slices"
)

// Offer returns the first offer of a session (TS 24.379 clause 6.2.1).
func (e Endpoint) Offer() *Description { return e.describe(e.sections()) }

func (e Endpoint) sections() []Media {
	e = e.withCandidates()
	var media []Media
	if e.Speech != nil {
		media = append(media, e.Speech.Media())
	}
	if e.Floor != nil {
		media = append(media, e.Floor.Media())
	}
	if e.MSRP != nil {
		media = append(media, e.MSRP.Media())
	}
	return media
}

// Reoffer returns an offer for a running session, where previous is the last
// offer or answer that this side sent. Each stream keeps its line, and one that
// e no longer has stays with port 0 (RFC 3264 clause 8). A floor control line that
// is there already is not offered mc_granted (TS 24.380 clause 14.5).
func (e Endpoint) Reoffer(previous *Description) *Description {
	if e.Floor != nil && slices.ContainsFunc(previous.Media, func(m Media) bool { return m.Port != 0 && m.isFloor() }) {
		e.Floor = clonePointer(e.Floor)
		e.Floor.Granted = false
	}
	media := make([]Media, len(previous.Media))
	for i := range media {
		media[i] = refused(&previous.Media[i])
	}
	for _, m := range e.sections() {
		i := slices.IndexFunc(previous.Media, func(old Media) bool { return old.Port != 0 && sameKind(&old, &m) })
		if i < 0 {
			i = slices.IndexFunc(previous.Media, func(old Media) bool { return sameKind(&old, &m) })
		}
		if i < 0 {
			media = append(media, m)
		} else {
			media[i] = m
		}
	}
	d := e.describe(media)
	d.Follow(previous)
	return d
}

func sameKind(a, b *Media) bool {
	return a.isSpeech() && b.isSpeech() || a.isFloor() && b.isFloor() || a.isMSRP() && b.isMSRP()
}

func refused(m *Media) Media {
	return Media{Type: m.Type, Protocol: m.Protocol, Formats: slices.Clone(m.Formats)}
}

// Follow makes d the successor of previous, the last description that this side
// sent in the session: it takes the same origin, with the next version if
// anything else differs (RFC 3264 clause 8). Call it on the answer to a later
// offer. A nil previous changes nothing.
func (d *Description) Follow(previous *Description) {
	if previous == nil {
		return
	}
	d.Origin = previous.Origin
	before, _ := previous.Marshal()
	if after, err := d.Marshal(); err == nil && bytes.Equal(before, after) {
		return
	}
	version, ok := new(big.Int).SetString(d.Origin.Version, 10)
	if !ok {
		version = new(big.Int)
	}
	d.Origin.Version = version.Add(version, big.NewInt(1)).String()
}

// Answer returns the answer to offer from a side whose addresses and abilities
// are e (RFC 3264 clause 6, TS 24.379 clause 6.2.2, TS 24.380 clause 14.3).
//
// It accepts the first stream of each kind that e has too and refuses the other
// lines. Speech gets the first offered codec that e supports, the mirrored
// direction and the offer's protocol, so look at the offer's Secure first if
// policy demands protection. [FloorParams] says how the floor line is answered.
// ICE is answered only if it was offered. The error is [ErrNotAcceptable] if
// speech cannot be agreed, or if neither speech nor MSRP would be left.
func (e Endpoint) Answer(offer *Description) (*Description, error) {
	theirs, err := offer.Endpoint()
	if err != nil {
		return nil, err
	}
	if theirs.ICE == nil {
		e.ICE = nil
	}
	e = e.withCandidates()
	media := make([]Media, len(offer.Media))
	for i := range media {
		media[i] = refused(&offer.Media[i])
	}
	accept := func(line int, m Media) {
		m.Protocol = offer.Media[line-1].Protocol
		media[line-1] = m
	}
	hasSpeech, hasMSRP := e.Speech != nil && theirs.Speech != nil, e.MSRP != nil && theirs.MSRP != nil
	if !hasSpeech && !hasMSRP {
		return nil, fmt.Errorf("%w: the offer has no speech or MSRP stream that this side takes", ErrNotAcceptable)
	}
	if hasSpeech {
		s, err := e.Speech.answer(theirs.Speech)
		if err != nil {
			return nil, err
		}
		accept(theirs.Speech.Line, s.Media())
	}
	if e.Floor != nil && theirs.Floor != nil {
		f := *e.Floor
		f.FloorParams = f.Answer(theirs.FloorOffer())
		accept(theirs.Floor.Line, f.Media())
	}
	if hasMSRP {
		accept(theirs.MSRP.Line, e.MSRP.answer(theirs.MSRP).Media())
	}
	return e.describe(media), nil
}

// FloorOffer returns the floor parameters of an offer, or none if it has no floor
// line. With an implicit request, their SSRC is the one that the offerer proposes for
// its speech: by a=ssrc (TS 24.380 clause 14.3.6) or, in earlier releases, by mc_ssrc.
func (e Endpoint) FloorOffer() FloorParams {
	if e.Floor == nil {
		return FloorParams{}
	}
	p := e.Floor.FloorParams
	if p.ImplicitRequest && p.SSRC == nil && e.Speech != nil {
		p.SSRC = e.Speech.SSRC
	}
	return p
}

// Agreement is what an offer and its answer put in force.
type Agreement struct {
	// Offerer and Answerer hold each side's streams as it described them. A
	// stream that the answer refused is nil in both.
	Offerer, Answerer Endpoint
	// Codec is the speech codec with the payload type and parameters of the
	// answer: packets to the answerer carry this payload type.
	Codec Codec
	// OffererPayloadType is what packets to the offerer carry. It differs from
	// the codec's only if the answerer renumbered it.
	OffererPayloadType uint8
	// Floor holds the parameters in force, without any that the answer added on
	// its own. It is nil if the session has no floor control line. Each side's
	// FloorSSRC is in its Endpoint.
	Floor *FloorParams
}

// Agree returns what is in force after offer and answer. It forgives what an
// offerer can work around, such as a floor line left out of the answer or a
// priority above the offered one; [CheckAnswer] does not. The error is
// [ErrNotAcceptable] if no stream or no codec is left, and [ErrBadAnswer] if the
// answer drops the protection that was offered.
func Agree(offer, answer *Description) (*Agreement, error) {
	offerer, err := offer.Endpoint()
	if err != nil {
		return nil, fmt.Errorf("offer: %w", err)
	}
	answerer, err := answer.Endpoint()
	if err != nil {
		return nil, fmt.Errorf("answer: %w", err)
	}
	a := &Agreement{Offerer: *offerer, Answerer: *answerer}
	bothOrNeither(&a.Offerer.Speech, &a.Answerer.Speech)
	bothOrNeither(&a.Offerer.Floor, &a.Answerer.Floor)
	bothOrNeither(&a.Offerer.MSRP, &a.Answerer.MSRP)
	if a.Offerer.Speech == nil && a.Offerer.MSRP == nil {
		return nil, fmt.Errorf("%w: the answer accepts no speech or MSRP stream", ErrNotAcceptable)
	}
	if a.Offerer.Floor != nil {
		a.Floor = new(answerer.Floor.agreed(offerer.Floor.FloorParams))
	}
	if a.Offerer.MSRP != nil && offerer.MSRP.Secure && !answerer.MSRP.Secure {
		return nil, fmt.Errorf("%w: MSRP was offered over TLS and answered without", ErrBadAnswer)
	}
	if a.Offerer.Speech == nil {
		return a, nil
	}
	if offerer.Speech.Secure && !answerer.Speech.Secure {
		return nil, fmt.Errorf("%w: speech was offered as RTP/SAVP and answered as RTP/AVP", ErrBadAnswer)
	}
	for _, c := range answerer.Speech.Codecs {
		if offered, ok := findCodec(offerer.Speech.Codecs, c); ok {
			a.Codec, a.OffererPayloadType = c, offered.PayloadType
			if c.Name == "" {
				a.Codec = offered
			}
			return a, nil
		}
	}
	return nil, fmt.Errorf("%w: no common codec and payload format: offered %v, answered %v",
		ErrNotAcceptable, offerer.Speech.Codecs, answerer.Speech.Codecs)
}

func bothOrNeither[T any](a, b **T) {
	if *a == nil || *b == nil {
		*a, *b = nil, nil
	}
}

// findCodec returns the offered codec that answered stands for. An answer that
// gives a number without an rtpmap means the offer's.
func findCodec(offered []Codec, answered Codec) (Codec, bool) {
	i := slices.IndexFunc(offered, func(c Codec) bool {
		return c.PayloadType == answered.PayloadType && (answered.Name == "" || c.Compatible(answered))
	})
	if i < 0 {
		i = slices.IndexFunc(offered, answered.Compatible)
	}
	if i < 0 {
		return Codec{}, false
	}
	return offered[i], true
}
