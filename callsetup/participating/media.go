package participating

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/sdp"
)

// readOffer returns the session description in a body.
func readOffer(body callsetup.Body) (*sdp.Description, *sdp.Endpoint, *controlling.Refusal) {
	part, ok := body.Find(sdp.ContentType)
	if !ok {
		return nil, nil, failure(488, "the request has no SDP offer")
	}
	offer, err := sdp.Parse(part.Data)
	if err != nil {
		return nil, nil, failure(400, "the SDP cannot be read")
	}
	theirs, err := offer.Endpoint()
	// Media goes to one host, never to a group of them.
	if err != nil || theirs.Speech != nil && theirs.Speech.Address.Addr().IsMulticast() ||
		theirs.Floor != nil && theirs.Floor.Address.Addr().IsMulticast() {
		return nil, nil, failure(488, "the SDP has no usable unicast address")
	}
	return offer, theirs, nil
}

func sdpBody(d *sdp.Description) callsetup.Body {
	data, _ := d.Marshal() // every value in it is ours or has been through the parser
	return callsetup.Body{{ContentType: sdp.ContentType, Data: data}}
}

func mediaOf(e *sdp.Endpoint) controlling.Media {
	m := controlling.Media{Key: e.MIKEY}
	if e.Speech != nil {
		m.Codecs, m.Secure, m.MaxPacketTime = e.Speech.Codecs, e.Speech.Secure, e.Speech.MaxPacketTime
	}
	if e.Floor != nil && !e.Floor.NoFloorControl {
		m.Floor = new(e.FloorOffer())
	}
	return m
}

func (d *dialog) mediaOf(e *sdp.Endpoint) controlling.Media {
	m := mediaOf(e)
	m.Shared = d.session != nil
	return m
}

func sharingOf(offer *sdp.Endpoint) Sharing {
	if offer.Floor != nil && offer.Floor.FloorSSRC != nil {
		return SharingOffered
	}
	return SharingNever
}

// endpoint is our side of a dialog (TS 24.379 6.3.2.1.2, 6.3.2.2.1). A pre-established
// session keeps its floor line, for call control.
func (d *dialog) endpoint(m controlling.Media) sdp.Endpoint {
	e := sdp.Endpoint{SessionID: d.sdpID, MIKEY: m.Key, Speech: &sdp.Speech{
		Address: d.ports.Speech, Secure: m.Secure, Codecs: slices.Concat(m.Codecs, m.Alternatives), MaxPacketTime: m.MaxPacketTime,
	}}
	switch {
	case m.Floor != nil:
		e.Floor = &sdp.Floor{Address: d.ports.Floor, FloorParams: *m.Floor}
	case d.session != nil:
		e.Floor = &sdp.Floor{Address: d.ports.Floor, FloorParams: sdp.FloorParams{NoFloorControl: true}}
	}
	if e.Floor != nil {
		e.Floor.FloorSSRC = d.ports.FloorSSRC
	}
	if d.session != nil {
		e.Speech.Secure = d.session.offered.Secure
	}
	if d.remote != nil && d.remote.ICE != nil {
		e.ICE = d.ice
	}
	return e
}

// answerOffer answers an offer with the media that the controlling function allows,
// and puts them in force.
func (f *Function) answerOffer(d *dialog, offer *sdp.Description, m controlling.Media) (callsetup.Body, *controlling.Refusal) {
	theirs, err := offer.Endpoint()
	if err != nil {
		return nil, failure(488, unanswerable)
	}
	e := d.endpoint(m)
	e.ICE = d.ice
	if len(m.Codecs) > 0 && theirs.Speech != nil {
		// The others get protected speech under the number that its talker gives it.
		e.Speech.Codecs, e.Speech.KeepPayloadTypes = []sdp.Codec{answerFormat(theirs.Speech.Codecs, m.Codecs[0])}, m.Secure
	}
	answer, err := e.Answer(offer)
	if err != nil {
		return nil, failure(488, unanswerable)
	}
	answer.Follow(d.local)
	if ours, err := answer.Endpoint(); err == nil && ours.Speech != nil {
		m.Codecs, d.direction = ours.Speech.Codecs, ours.Speech.Direction
		d.noteModes(firstMatch(theirs.Speech.Codecs, m.Codecs[0]), d.media.Codecs)
	}
	d.local, d.remote, d.media = answer, theirs, m
	d.media.Key = nil
	f.setMedia(d)
	return sdpBody(answer), nil
}

// answer accepts a leg's waiting request.
func (f *Function) answer(l *leg, m controlling.Media, more callsetup.Body, warnings ...callsetup.WarningCode) *controlling.Refusal {
	res := f.sessionSuccess(l.dialog)
	switch {
	case l.phase != joining:
	case l.dialog.session != nil: // the request is a REFER
		res = f.success(l.dialog)
	default: // the controlling function's option tags (TS 24.379 6.3.3.2.3.2 step 10)
		res.Header.Set("Supported", res.Header.Get("Supported")+", explicitsub, nosub")
	}
	if l.offer != nil {
		var r *controlling.Refusal
		res.Body, r = f.answerOffer(l.dialog, l.offer, m)
		if r != nil {
			return r
		}
	}
	res.Body = append(res.Body, more...)
	for _, warning := range warnings {
		f.addWarning(&res.Header, warning)
	}
	if l.phase == joining && l.call.Kind.IsAmbient() {
		res.Header.Add("Feature-Caps", ambientRelease)
	}
	if l.phase == joining && l.dialog.session != nil {
		res.Header.Add("Refer-Sub", "false")
	}
	f.respond(l.request, res)
	l.request, l.offer = 0, nil
	return nil
}

func (f *Function) setMedia(d *dialog) {
	speech := d.remote.Speech
	o := SetMedia{Dialog: d.portsID, Speech: speech.Address, Secure: d.media.Secure, Direction: speech.Direction}
	o.RTCP, o.PayloadType, o.Formats = speech.RTCP, d.theirPayloadType(), d.formats()
	if d.leg != nil {
		o.Leg = d.leg.id
	}
	if theirs := d.remote.Floor; theirs != nil {
		o.Floor = theirs.Address
	}
	if d.remote.ICE != nil {
		o.ICE = d.ice
	}
	f.emit(o)
}
