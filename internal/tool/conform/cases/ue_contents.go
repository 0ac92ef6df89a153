package cases

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
)

// This file has the default message contents of TS 36.579-1 clause 5.5. Its
// conditions (GROUP-CALL, EMERGENCY-CALL, MANUAL and so on) are read from u.options.

var ssSessionTypes = map[callKind]string{
	prearrangedCall: "prearranged", chatCall: "chat", privateCall: "private", firstToAnswerCall: "first-to-answer",
	listenRemote: "ambient-listening", listenLocal: "ambient-listening",
}

// ssAmbient has the type of each ambient listening call, and the direction that its caller offers and gets back.
var ssAmbient = map[callKind]struct{ name, offer, answer string }{
	listenRemote: {"remote-init", "a=recvonly", "a=sendonly"},
	listenLocal:  {"local-init", "a=sendonly", "a=recvonly"},
}

func (u *ue) inGroup() bool { return u.options.Group != "" }
func (u *ue) ambient() bool { return ssAmbient[u.options.Kind].name != "" }

// otherUser is user B, if the client can know. In 6.2.20 only the key says who has answered.
func (u *ue) otherUser() string {
	return when(u.options.Kind != firstToAnswerCall || u.Protected || u.preEstablished() || u.incoming, userB)
}

// when returns s if the condition holds. Builders leave an empty string out.
func when(condition bool, s string) string {
	if condition {
		return s
	}
	return ""
}

func (u *ue) answerMode() string {
	switch {
	case u.options.Kind == firstToAnswerCall:
		return "Priv-Answer-Mode: Manual"
	case u.options.Commencement == forcedStart || u.ambient():
		return "Priv-Answer-Mode: Auto;require"
	case u.options.Commencement == manualStart:
		return "Answer-Mode: Manual"
	}
	return "Answer-Mode: Auto"
}

func (u *ue) resourcePriority() string {
	return "Resource-Priority: mcpttq." + ssPriorities[u.options.Priority]
}

// checkAnswerMode leaves a first-to-answer call's open, and lets a group call be automatic by default.
func (u *ue) checkAnswerMode(m *sim.Message) {
	switch mode := u.answerMode(); {
	case u.options.Kind == firstToAnswerCall:
	case strings.HasPrefix(mode, "Priv"):
		m.Has(mode).Lacks("Answer-Mode")
	case u.inGroup() && u.options.Commencement == automaticStart:
		m.Lacks("Answer-Mode: Manual", "Priv-Answer-Mode")
	default:
		m.Has(mode).Lacks("Priv-Answer-Mode")
	}
}

func (u *ue) checkPriority(m *sim.Message) {
	if u.options.Priority != normalPriority || m.Header("Resource-Priority") != "" {
		m.Has(u.resourcePriority())
	}
}

// checkInfo checks the mcptt-info of an INVITE or REFER. A priority that is cancelled must be indicated as false.
func (u *ue) checkInfo(info sim.Node, cancelled priority) {
	o := u.options
	info.Is("session-type", ssSessionTypes[o.Kind]).Lacks("mcptt-calling-user-id")
	if u.inGroup() {
		info.Is("mcptt-client-id/mcpttString", u.ClientID)
	}
	switch {
	case o.Priority == emergencyPriority:
		info.Bool("emergency-ind", true).Bool("alert-ind", false).Lacks("imminentperil-ind")
	case o.Priority == perilPriority:
		info.Bool("imminentperil-ind", true).Lacks("emergency-ind", "alert-ind")
	case cancelled == emergencyPriority:
		info.Bool("emergency-ind", false).Lacks("imminentperil-ind", "alert-ind")
	case cancelled == perilPriority:
		info.Bool("imminentperil-ind", false).Lacks("emergency-ind", "alert-ind")
	default:
		info.Lacks("emergency-ind", "imminentperil-ind", "alert-ind")
	}
	for path, want := range map[string]string{
		"broadcast-ind":                        when(o.Broadcast, "true"),
		"associated-group-id/mcpttURI":         when(o.Group == groupT || u.regroupOfGroups, groupA),
		"anyExt/functional-alias-URI/mcpttURI": o.Alias,
		"anyExt/ambient-listening-type":        ssAmbient[o.Kind].name,
	} {
		info.Is(path, strings.Fields(want)...)
	}
}

// info is the mcptt-info of the SS's INVITE, from user B.
func (u *ue) info(cancelled priority) sim.Part {
	o := u.options
	return sim.Info(
		sim.El("session-type", ssSessionTypes[o.Kind]), sim.URI("mcptt-request-uri", userA), sim.URI("mcptt-calling-user-id", userB),
		when(u.inGroup(), sim.URI("mcptt-calling-group-id", o.Group)),
		when(o.Priority == emergencyPriority || cancelled == emergencyPriority,
			sim.Bool("emergency-ind", o.Priority == emergencyPriority)+sim.Bool("alert-ind", false)),
		when(o.Priority == perilPriority || cancelled == perilPriority,
			sim.Bool("imminentperil-ind", o.Priority == perilPriority)),
		when(o.Broadcast, sim.El("broadcast-ind", "true")),
		when(u.ambient(), sim.El("anyExt", sim.El("ambient-listening-type", ssAmbient[o.Kind].name))))
}

func (u *ue) preEstablished() bool { return u.sessionOffer != nil }

// checkMedia checks an offer or answer of the client's, and aims the SS's ports at its addresses.
func (u *ue) checkMedia(description *sim.Section, direction string) {
	u.lastSDP = description.Follows(u.lastSDP)
	speech, payloadType := description.Speech()
	u.speech.Remote, u.payloadType = speech.Addr(), payloadType
	for _, attribute := range []string{"a=recvonly", "a=sendonly", "a=inactive"} {
		sim.Equal(u.Run, "presence of "+attribute, slices.Contains(speech.Lines, attribute), attribute == direction)
	}
	switch {
	case u.preEstablished():
		u.floor.Remote = description.Control().Addr()
		sim.Equal(u.Run, "the speech address", speech.Addr(), u.sessionOffer.Find("audio").Addr())
		sim.Equal(u.Run, "the floor control address", u.floor.Remote, u.sessionOffer.Control().Addr())
	case u.options.NoFloorControl:
		u.Want(description.Find("application") == nil, "SDP without floor control", "an m=application line")
	default:
		u.floor.Remote = description.Control().Addr()
	}
}

// checkOffer checks the client's SDP offer. The floor is asked for if talk is set.
func (u *ue) checkOffer(offer *sim.Section, talk bool) {
	u.checkMedia(offer, ssAmbient[u.options.Kind].offer)
	if !u.options.NoFloorControl {
		offer.Control().Offers("mc_queueing", u.queues).Offers("mc_implicit_request", talk).Offers("mc_no_floor_ctrl", false)
		u.floorPriority = min(u.priorityIn(offer), ssFloorPriority)
	} else if u.preEstablished() {
		offer.Control().Offers("mc_no_floor_ctrl", true).Offers("mc_implicit_request", false)
	}
}

// checkAnswer checks the client's 200 (OK) to an INVITE or UPDATE (TS 24.379 6.2.2, 6.2.3.1.1).
func (u *ue) checkAnswer(ok *sim.Message) {
	answer := ok.Has("Contact: "+sim.Tags, "Require: timer", "Session-Expires: ;refresher=uas").SDP()
	u.checkMedia(answer, ssAmbient[u.options.Kind].answer)
	if !u.options.NoFloorControl {
		answer.Control().Offers("mc_queueing", u.queues).Offers("mc_implicit_request", false).Offers("mc_granted", false)
		sim.Equal(u.Run, "mc_priority", u.priorityIn(answer), u.floorPriority)
	}
}

func (u *ue) priorityIn(description *sim.Section) byte {
	text, _ := description.Control().Parameter("mc_priority")
	level, err := strconv.ParseUint(text, 10, 8)
	u.Want(err == nil && level > 0, "an mc_priority from 1 to 255", "mc_priority="+text)
	return byte(level)
}

// sdp is the SS's offer or answer, with more floor control parameters.
func (u *ue) sdp(direction, key string, parameters ...string) sim.Part {
	control := u.floor.ControlLines(slices.Concat(strings.Fields(when(u.queues, "mc_queueing")),
		[]string{fmt.Sprint("mc_priority=", u.floorPriority)}, parameters)...)
	if u.options.NoFloorControl {
		control = when(u.preEstablished(), u.floor.ControlLines("mc_no_floor_ctrl"))
	}
	if !u.preEstablished() {
		return u.ss.SDP(key, u.speech.SpeechLines(u.payloadType), direction, control)
	}
	return u.ss.SDP(key, sim.ICELines, u.speech.SpeechLines(u.payloadType), direction, u.speech.CandidateLine(), control,
		u.floor.CandidateLine())
}

func (u *ue) useCSK(csk mikey.Key) {
	u.ss.XMLKey = sim.NewXMLKey(csk, userA)
	u.floor.Secure(sim.UnicastControlKey(csk), sim.UnicastControlKey(csk))
}

// newCall forgets the call before, and keys the speech of a group call.
func (u *ue) newCall(o callOptions, incoming bool) {
	u.options, u.call, u.incoming, u.pck = o, "", incoming, nil
	u.sessionID = u.ssURI("call-" + u.Unique())
	u.Hurry(o.Talk || u.ambient()) // until the floor is given
	u.speech.AllowSpeech(o.NoFloorControl)
	u.speech.ForgetKeys()
	if u.Protected && u.inGroup() {
		u.speech.Secure(sim.TalkerKey(u.gmk, userB), sim.TalkerKey(u.gmk, userA))
	}
}

// takeKey checks that the client's SDP has a private call key for user B just if one is due.
func (u *ue) takeKey(description *sim.Section, due bool) {
	keys := slices.Concat(description.All("a=key-mgmt:mikey "), description.Find("audio").All("a=key-mgmt:mikey "))
	if !due || !u.Protected {
		u.Want(len(keys) == 0, "SDP without a key", "an a=key-mgmt line")
		return
	}
	u.Need(len(keys) == 1, "SDP with one private call key", fmt.Sprint(len(keys), " keys"))
	u.pck = new(u.Open(keys[0], mikey.PCK, userA, userB))
	u.speech.Secure(sim.ResponderKey(*u.pck), sim.InitiatorKey(*u.pck))
}

// giveKey returns user B's I_MESSAGE with a new private call key, if one is due.
func (u *ue) giveKey(due bool) []byte {
	if !due || !u.Protected {
		return nil
	}
	u.pck = new(u.NewKey(mikey.PCK))
	u.speech.Secure(sim.InitiatorKey(*u.pck), sim.ResponderKey(*u.pck))
	return u.Seal(*u.pck, userB, userA)
}

func (u *ue) keyLine(due bool) string {
	message := u.giveKey(due)
	return when(message != nil, "a=key-mgmt:mikey "+base64.StdEncoding.EncodeToString(message))
}

// The caller makes the key of a private call, but for first-to-answer the callee does.
func (u *ue) calleeKeys() bool { return u.options.Kind == firstToAnswerCall }
func (u *ue) callerKeys() bool { return !u.inGroup() && !u.calleeKeys() }
