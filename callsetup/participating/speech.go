package participating

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/sdp"
)

// Formats are the RTP payload formats in force with a client, for the media plane.
type Formats struct {
	_ [0]func()

	// Receives is what the client is to get. It has a mode-set only where that is the client's
	// own limit, and not one that it has taken over from the call.
	Receives sdp.Codec
	Sends    []sdp.Codec // what it may send, under the payload types of our description
}

func (d *dialog) formats() *Formats {
	f := &Formats{Receives: d.media.Codecs[0]}
	f.Receives.PayloadType, f.Receives.AMR.ModeSet = d.theirPayloadType(), d.ownModes
	f.Sends = slices.Concat(d.media.Codecs, d.media.Alternatives)
	return f
}

// theirPayloadType is the number under which the client expects speech (RFC 3264 5.1).
func (d *dialog) theirPayloadType() uint8 {
	ours, theirs := d.media.Codecs[0], d.remote.Speech.Codecs
	if slices.ContainsFunc(theirs, func(c sdp.Codec) bool { return c.PayloadType == ours.PayloadType && c.Compatible(ours) }) {
		return ours.PayloadType
	}
	return firstMatch(theirs, ours).PayloadType
}

// noteModes takes a mode-set of the client's for its own limit, unless it repeats the one in force.
func (d *dialog) noteModes(theirs sdp.Codec, inForce []sdp.Codec) {
	echo := func(c sdp.Codec) bool { return slices.Equal(c.AMR.ModeSet, theirs.AMR.ModeSet) }
	if !slices.ContainsFunc(inForce, echo) {
		d.ownModes = theirs.AMR.ModeSet
	}
}

// answerFormat returns our format as it must be answered: with the offer's mode-set, if that
// has one (RFC 4867 8.3.1).
func answerFormat(offered []sdp.Codec, ours sdp.Codec) sdp.Codec {
	if modes := firstMatch(offered, ours).AMR.ModeSet; modes != nil {
		ours.AMR.ModeSet = modes
	}
	return ours
}

// firstMatch returns the first of a client's formats that can be agreed as ours, or else ours.
func firstMatch(theirs []sdp.Codec, ours sdp.Codec) sdp.Codec {
	for _, c := range theirs {
		if _, ok := ours.Restrict(c); ok {
			return c
		}
	}
	return ours
}

// takeAnswer puts in force what the client has answered to our last offer.
func (d *dialog) takeAnswer(agreed *sdp.Agreement) {
	offered := agreed.Offerer.Speech.Codecs
	var kept []sdp.Codec // under our numbers, the agreed one first
	for _, theirs := range slices.Concat([]sdp.Codec{agreed.Codec}, agreed.Answerer.Speech.Codecs) {
		i := slices.IndexFunc(offered, theirs.Compatible)
		if i >= 0 && !slices.ContainsFunc(kept, theirs.Compatible) {
			format, _ := offered[i].Restrict(theirs)
			kept = append(kept, format)
		}
	}
	if agreed.Codec.AMR.ModeSet != nil {
		d.noteModes(agreed.Codec, offered)
	}
	d.remote, d.media.Codecs, d.media.Alternatives = &agreed.Answerer, kept[:1], kept[1:]
}

// takeLaterAnswer is takeAnswer for a dialog that runs. It may move the client's ports (RFC 3264 8.3.1).
func (f *Function) takeLaterAnswer(d *dialog, body callsetup.Body) {
	if agreed := agree(d.local, body); agreed != nil {
		d.takeAnswer(agreed)
	} else if _, theirs, r := readOffer(body); r == nil && theirs.Speech != nil {
		d.remote = theirs // it may be to an offer before the last
	} else {
		return
	}
	f.setMedia(d)
	if l := d.leg; l != nil && l.phase == inCall {
		f.tell(controlling.Answered{Leg: l.id, Media: d.answered()})
	}
}

// misnumbered reports that protected speech, whose header cannot be changed, comes under
// another payload type than the client expects.
func (d *dialog) misnumbered() bool {
	return d.media.Secure && d.theirPayloadType() != d.media.Codecs[0].PayloadType
}

// adopt makes the call's terms those of our next offer, and reports whether the client needs one.
func (d *dialog) adopt(want controlling.Media) bool {
	have, format := d.media.Codecs[0], want.Codecs[0]
	if other, ok := format.OtherPacking(); ok && !want.Secure && have.Compatible(other) {
		format = other
	}
	if !want.Secure && have.Compatible(format) {
		format.PayloadType = have.PayloadType // the media plane renumbers
	}
	// An answer that keeps two codecs lets the client send either (RFC 3264 6.1).
	stray := slices.ContainsFunc(d.media.Alternatives, func(c sdp.Codec) bool { return want.Secure || !c.IsAMRWB() || !have.IsAMRWB() })
	tooLong := want.MaxPacketTime != 0 && want.MaxPacketTime < cmp.Or(d.media.MaxPacketTime, time.Hour)
	same := have.Compatible(format) && have.PayloadType == format.PayloadType && sameModes(have, format)
	if same && !stray && !tooLong && !d.misnumbered() {
		return false
	}
	d.media.Codecs, d.media.Alternatives, d.media.MaxPacketTime = []sdp.Codec{format}, nil, want.MaxPacketTime
	return true
}

// sameModes takes a mode-set that lists every mode for none.
func sameModes(a, b sdp.Codec) bool {
	narrowA, _ := a.Restrict(b)
	narrowB, _ := b.Restrict(a)
	return len(narrowA.AMR.ModeSet) == len(a.AMR.ModeSet) && len(narrowB.AMR.ModeSet) == len(b.AMR.ModeSet)
}

// align makes a new offer to a client whose speech is not on the call's terms (RFC 3264 8).
// There is one at a time, and the next follows its answer.
func (f *Function) align(l *leg, want controlling.Media) {
	d := l.dialog
	if l.aligning || l.connect != nil || l.request != 0 {
		l.wanted = &want
		return
	}
	l.wanted = nil
	before := d.media
	if d.adopt(want) {
		l.aligning = true
		f.reoffers[f.reoffer(d, nil, nil)] = reoffer{leg: l, before: &before}
	}
}

// aligned takes the final response to an offer that has changed the terms of speech, which
// were as before. It reports whether the leg goes on.
func (f *Function) aligned(l *leg, before controlling.Media, res *callsetup.Response) bool {
	d := l.dialog
	l.aligning = false
	if res.Status == 408 || res.Status == 503 { // the dialog is about to end
		return true
	}
	offered := d.media.Codecs[0]
	if !res.Success() {
		d.media.Codecs, d.media.Alternatives, d.media.MaxPacketTime = before.Codecs, before.Alternatives, before.MaxPacketTime
		d.local = d.offer(nil)
	}
	format := d.media.Codecs[0]
	deaf := d.misnumbered() || !format.Compatible(offered) || d.media.Secure && format.PayloadType != offered.PayloadType
	// In an emergency the user stays, and may yet be heard.
	if !deaf || l.call.Level != emergency.Normal {
		return true
	}
	f.quit(l, "", *failure(488, unaligned))
	if d.session != nil {
		f.disconnect(d, nil)
		return false
	}
	h := f.asserted()
	h.Add("Reason", `SIP;cause=488;text="`+unaligned+`"`)
	f.sendInDialog(d, &callsetup.Request{Method: callsetup.MethodBye, Header: h})
	f.close(d, "")
	return false
}

const unaligned = "the client does not take the call's codec and payload type, which the server cannot change"

// alignIfWanted makes the offer that had to wait.
func (f *Function) alignIfWanted(l *leg) {
	if l.wanted != nil && l.dialog.leg == l {
		f.align(l, *l.wanted)
	}
}

// sessionMedia is what a pre-established session brings to a call without an offer of its own.
// The format in force keeps its number, so that the call needs no new offer if it takes that.
func (d *dialog) sessionMedia() controlling.Media {
	m := d.session.offered
	m.Codecs = slices.Clone(m.Codecs)
	if i := slices.IndexFunc(m.Codecs, d.media.Codecs[0].Compatible); i >= 0 {
		m.Codecs[i].PayloadType = d.media.Codecs[0].PayloadType
	}
	return m
}

// carries reports whether a pre-established session can take a call's speech with no new offer.
func (d *dialog) carries(m controlling.Media) bool {
	have, format := d.media.Codecs[0], m.Codecs[0]
	have.AMR.ModeSet = d.ownModes
	if other, ok := format.OtherPacking(); ok && !m.Secure && have.Compatible(other) {
		format = other
	}
	_, ok := have.Restrict(format)
	return ok && (!m.Secure || have.PayloadType == format.PayloadType && d.theirPayloadType() == format.PayloadType)
}
