package participating

import (
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// HandOver comes from the media plane when a call has merged into a temporary group's while somebody
// was talking. Leg is that to the controlling function, which is told by INFO (TS 24.379 6.3.4.1.3).
type HandOver struct {
	_ [0]func()

	Leg      ID
	Speakers []floor.SpeakerHandedOver
}

func (HandOver) event() {}

const (
	floorRequestPackage = "g.3gpp.mcptt-floor-request" // TS 24.379 J.1
	// maxSpeakers is as many as a call can have.
	maxSpeakers = 63
)

// recvInfo tells a non-controlling function that we take its speakers.
func recvInfo(c directory.Client) callsetup.Header {
	if !visitor.IsConstituent(c) {
		return nil
	}
	return callsetup.Header{{Name: "Recv-Info", Value: floorRequestPackage}}
}

// handOver completes the merge when the INFO is answered. The requests that were queued must not overtake it.
func (f *Function) handOver(ev HandOver) {
	l := f.legs[ev.Leg]
	if l == nil || !visitor.IsTemporary(l.dialog.client) {
		return
	}
	body := infoBody(&mcpttinfo.Info{RequestURI: l.dialog.client.User, CallingGroupID: l.call.Group})
	for _, speaker := range ev.Speakers {
		if data, err := floorRequestOf(speaker).Marshal(); err == nil { // or else its burst ends at the first word from there
			body = append(body, callsetup.Part{
				ContentType: mcpttinfo.FloorRequestContentType, Data: data,
				Header: callsetup.Header{{Name: "Content-Disposition", Value: "Info-Package"}},
			})
		}
	}
	req := &callsetup.Request{Method: callsetup.MethodInfo, Body: body}
	req.Header.Add("Info-Package", floorRequestPackage)
	f.awaited[f.sendInDialog(l.dialog, req)] = func(res *callsetup.Response) {
		if res.Final() && f.legs[l.id] == l {
			f.emit(Controlled{controlling.Prioritize{Session: l.call.Session, Events: []floor.Event{floor.MergeConfirmed{}}}})
		}
	}
}

func floorRequestOf(speaker floor.SpeakerHandedOver) *mcpttinfo.FloorRequest {
	doc, r := &mcpttinfo.FloorRequest{Type: mcpttinfo.FloorGeneral}, speaker.Request
	if r == nil || r.TrackInfo == nil {
		return doc
	}
	doc.SSRC, doc.UserID, doc.ParticipantType, doc.References = r.SSRC, r.UserID, r.TrackInfo.ParticipantType, r.TrackInfo.References
	if speaker.Dual {
		doc.Type = mcpttinfo.FloorDual
	}
	if r.TrackInfo.Queueing {
		doc.Queueing = 1
	}
	if r.Priority != nil {
		doc.Priority = *r.Priority
	}
	if r.Indicator != nil {
		doc.Indicator = uint16(*r.Indicator)
	}
	return doc
}

// infoOfGroup takes a constituent's speakers (TS 24.379 10.1.1.4.1.2). What a controlling function says of a request
// that it has granted in part needs nothing done.
func (f *Function) infoOfGroup(l *leg, ev ReceiveRequest) *controlling.Refusal {
	name, _ := callsetup.SplitParams(ev.Request.Header.Get("Info-Package"))
	if visitor.IsTemporary(l.dialog.client) {
		f.respond(ev.ID, &callsetup.Response{Status: 200})
		return nil
	} else if !strings.EqualFold(name, floorRequestPackage) {
		return failure(469, "a constituent group's INFO can only hold floor requests")
	}
	takeOver := controlling.TakeOver{Leg: l.id}
	for _, part := range ev.Request.Body {
		if !part.Is(mcpttinfo.FloorRequestContentType) && !part.Is("application/vnd.3gpp.floor-request+xml") { // as J.1.2.7 spells it
			continue
		}
		doc, err := mcpttinfo.ParseFloorRequest(part.Data)
		if err != nil || len(takeOver.Speakers) == maxSpeakers {
			return failure(400, "a floor request cannot be read, or there are too many")
		}
		takeOver.Speakers = append(takeOver.Speakers, floor.SpeakerHandedOver{Dual: doc.Type == mcpttinfo.FloorDual, Request: &floor.Request{
			SSRC: doc.SSRC, Priority: &doc.Priority, UserID: doc.UserID, Indicator: new(floor.Indicator(doc.Indicator)),
			TrackInfo: &floor.TrackInfo{Queueing: doc.Queueing == 1, ParticipantType: doc.ParticipantType, References: doc.References},
		}})
	}
	// The speakers go first, since the answer releases the constituent's queue.
	_ = f.ask(takeOver) // it cannot fail
	f.respond(ev.ID, &callsetup.Response{Status: 200})
	return nil
}
