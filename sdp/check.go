package sdp

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// CheckAnswer reports every way in which answer breaks the rules that offer set
// (RFC 3264 clause 6, RFC 4867 clause 8.3.1, TS 24.380 clause 14.3). The error
// joins one [ErrBadAnswer] for each, and is nil for a correct answer.
func CheckAnswer(offer, answer *Description) error {
	var c checker
	if len(answer.Media) != len(offer.Media) {
		c.problems = append(c.problems,
			fmt.Errorf("%w: it has %d media lines, the offer %d", ErrBadAnswer, len(answer.Media), len(offer.Media)))
	}
	for i := range min(len(offer.Media), len(answer.Media)) {
		c.line = i + 1
		o, a := &offer.Media[i], &answer.Media[i]
		switch {
		case !strings.EqualFold(o.Type, a.Type):
			c.report("%.20q answers %.20q", a.Type, o.Type)
		case a.Port == 0:
		case o.Port == 0:
			c.report("it accepts a stream that was offered with port 0")
		case !strings.EqualFold(o.Protocol, a.Protocol):
			c.report("protocol %.20q answers %.20q", a.Protocol, o.Protocol)
		default:
			c.stream(offer, answer)
		}
	}
	return errors.Join(c.problems...)
}

type checker struct {
	line     int
	problems []error
}

func (c *checker) report(format string, args ...any) {
	c.problems = append(c.problems, fmt.Errorf("%w: media line %d: %s", ErrBadAnswer, c.line, fmt.Sprintf(format, args...)))
}

func (c *checker) stream(offer, answer *Description) {
	o, a := &offer.Media[c.line-1], &answer.Media[c.line-1]
	if a.Connection == nil && answer.Connection == nil {
		c.report("it has no c= line")
	}
	if o.isFloor() {
		c.floor(readFloorParams(o), readFloorParams(a))
		return
	}
	if offered, answered := offer.direction(o), answer.direction(a); answered.answer(offered) != answered {
		c.report("%v answers %v", answered, offered)
	}
	if o.isSpeech() {
		c.codecs(readCodecs(o), readCodecs(a))
		if a.Attributes.has("rtcp-mux") && !o.Attributes.has("rtcp-mux") {
			c.report("rtcp-mux was not offered")
		}
	}
}

func (c *checker) codecs(offered, answered []Codec) {
	common := false
	for _, a := range answered {
		o, ok := findCodec(offered, a)
		common = common || ok
		switch {
		case ok && a.Name != "" && o.AMR.ModeSet != nil &&
			(len(a.AMR.ModeSet) != len(o.AMR.ModeSet) || !containsAll(o.AMR.ModeSet, a.AMR.ModeSet)):
			c.report("payload type %d: mode-set %v answers %v", a.PayloadType, a.AMR.ModeSet, o.AMR.ModeSet)
		case !ok && slices.ContainsFunc(offered, func(o Codec) bool { return o.PayloadType == a.PayloadType }):
			c.report("payload type %d changes its codec or payload format", a.PayloadType)
		}
	}
	if !common {
		c.report("none of its codecs was offered")
	}
}

func (c *checker) floor(o, a FloorParams) {
	for _, p := range []struct {
		name              string
		offered, answered bool
	}{
		{"mc_queueing", o.Queueing, a.Queueing},
		{"mc_priority", o.Priority != nil, a.Priority != nil},
		{"mc_granted", o.Granted, a.Granted},
		{"mc_implicit_request", o.ImplicitRequest, a.ImplicitRequest},
		{"mc_no_floor_ctrl", o.NoFloorControl, a.NoFloorControl},
		{"mc_floor_ssrc", o.FloorSSRC != nil, a.FloorSSRC != nil},
	} {
		if p.answered && !p.offered {
			c.report("%s was not offered", p.name)
		}
	}
	if o.Priority != nil && a.Priority != nil && *a.Priority > *o.Priority {
		c.report("mc_priority=%d is above the offered %d", *a.Priority, *o.Priority)
	}
	if a.Granted && !o.ImplicitRequest {
		c.report("mc_granted gives a floor that was not requested")
	}
}
