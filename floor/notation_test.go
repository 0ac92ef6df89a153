package floor_test

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// The notation of transcripts: a struct is its type's name and Field=value for
// each field that is set, such as "Deny AckRequired Cause=queue-full". A number
// with a name goes by that name, and members are letters.

func word(v any) string { return strings.ReplaceAll(fmt.Sprint(v), " ", "-") }

func letter(id MemberID) string { return string(rune('a' + id - 1)) }

func memberNamed(name string) MemberID { return MemberID(name[0] - 'a' + 1) }

// show prints a struct. Unless verbose, it leaves out what nearly every message has.
func show(value any, verbose bool) string {
	v := reflect.Indirect(reflect.ValueOf(value))
	words := appendFields([]string{v.Type().Name()}, "", v)
	return strings.Join(slices.DeleteFunc(words, func(w string) bool {
		return !verbose && (strings.HasPrefix(w, "SSRC=") || slices.Contains(usual, w))
	}), " ")
}

var usual = []string{"Indicator=normal", "Indicator=normal+queueing", "Location=not-provided", "MayRequest", "Priority=0", "Session.Type=no-session-type", "Connect.Session.Type=no-session-type"}

func appendFields(words []string, prefix string, v reflect.Value) []string {
	for i := range v.NumField() {
		name, f := prefix+v.Type().Field(i).Name, v.Field(i)
		if !f.CanInterface() {
			continue
		}
		if _, named := f.Interface().(fmt.Stringer); f.IsZero() && (!named || f.Kind() != reflect.Uint8) {
			continue
		}
		switch f = reflect.Indirect(f); {
		case f.Interface() == true:
			words = append(words, name)
		case f.Kind() == reflect.Struct && !slices.Contains([]string{"Location", "Talker"}, f.Type().Name()):
			words = appendFields(words, name+".", f)
		default:
			words = append(words, name+"="+showValue(f))
		}
	}
	return words
}

func showValue(v reflect.Value) string {
	switch value := v.Interface().(type) {
	case MemberID:
		return letter(value)
	case Talker:
		return strings.TrimSuffix(fmt.Sprintf("%s/%s", value.UserID, showValue(reflect.ValueOf(value.AudioSSRC))), "/")
	case QueueEntry:
		return fmt.Sprintf("%s/%d/%d/%d", value.UserID, value.SSRC, value.Info.Position, value.Info.Priority)
	case *uint32:
		if value == nil {
			return ""
		}
		return word(*value)
	}
	if v.Kind() != reflect.Slice {
		return word(v.Interface())
	}
	var items []string
	for i := range v.Len() {
		items = append(items, showValue(v.Index(i)))
	}
	return strings.Join(items, ",")
}

// fill sets the fields that words name in the struct that target points to.
func fill(target any, words []string) {
	for _, w := range words {
		path, text, _ := strings.Cut(w, "=")
		v := reflect.ValueOf(target)
		for name := range strings.SplitSeq(path, ".") {
			if v = allocated(v).FieldByName(name); !v.IsValid() {
				panic(fmt.Sprintf("%T has no %s", target, path))
			}
		}
		setValue(allocated(v), text)
	}
}

func allocated(v reflect.Value) reflect.Value {
	if v.Kind() == reflect.Pointer && v.IsNil() {
		v.Set(reflect.New(v.Type().Elem()))
	}
	return reflect.Indirect(v)
}

func setValue(v reflect.Value, text string) {
	switch target := v.Addr().Interface().(type) {
	case *string:
		*target = text
	case *bool:
		*target = text != "false"
	case *time.Duration:
		*target = must(time.ParseDuration(text))
	case *int:
		*target = must(strconv.Atoi(text))
	case *int16:
		*target = int16(must(strconv.Atoi(text)))
	case *MemberID:
		*target = memberNamed(text)
	case *func(request, talker Claim) Verdict:
		*target = policies[text]
	case *func(string) uint8: // "b:3" holds b to priority 3
		limited, limit, _ := strings.Cut(text, ":")
		*target = func(user string) uint8 {
			if user == limited {
				return uint8(must(strconv.Atoi(limit)))
			}
			return 255
		}
	case *QueueEntry:
		must(fmt.Sscanf(text, "%1s/%d/%d/%d", &target.UserID, &target.SSRC, &target.Info.Position, &target.Info.Priority))
	case *Indicator:
		for bit := IndicatorNormal; bit > 0; bit >>= 1 {
			if slices.Contains(strings.Split(text, "+"), word(bit)) {
				*target |= bit
			}
		}
	default:
		if v.Kind() != reflect.Slice {
			setNumber(v, text)
			return
		}
		for item := range strings.SplitSeq(text, ",") {
			v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
			setValue(v.Index(v.Len()-1), item)
		}
	}
}

func setNumber(v reflect.Value, text string) {
	for n := range uint64(256) {
		if v.SetUint(n); word(v.Interface()) == text {
			return
		}
	}
	v.SetUint(must(strconv.ParseUint(text, 10, 64)))
}

// build returns a pointer to the struct that words describe, one of kinds.
func build[T any](kinds []T, words []string) reflect.Value {
	for _, kind := range kinds {
		if t := reflect.Indirect(reflect.ValueOf(kind)).Type(); t.Name() == words[0] {
			v := reflect.New(t)
			fill(v.Interface(), words[1:])
			return v
		}
	}
	panic("unknown: " + words[0])
}

var (
	messageKinds = []Message{&Request{}, &Granted{}, &Taken{}, &Deny{}, &Release{}, &Idle{}, &Revoke{}, &QueuePositionRequest{},
		&QueuePositionInfo{}, &Ack{}, &MediaFlowControl{}, &QueuedRequests{}, &ReleaseMultiTalker{}, &Connect{}, &Disconnect{}, &Acknowledgement{}}
	participantEvents = []Event{PressTalk{}, ReleaseTalk{}, AskQueuePosition{}, CancelQueued{}, SetMediaFlow{}, ReceiveMedia{},
		Negotiated{}, Answered{}, SetCallType{}}
	serverEvents = []Event{Join{}, Leave{}, UpdateMember{}, SetUrgency{}, ImplicitRequest{}, ConstituentsReady{}, ReceiveMediaFrom{}, SetCallType{},
		ConstituentSpeaker{}}
	nonControllingEvents = []Event{Join{}, Leave{}, UpdateMember{}, SetUrgency{}, ImplicitRequest{}, ReceiveMemberMedia{}, ReceiveMedia{}, SetCallType{},
		MergeConfirmed{}}
	offNetworkEvents = []Event{PressTalk{}, ReleaseTalk{}, AskQueuePosition{}, ReceiveMedia{}, Established{}, SetCallType{}}
	sessionEvents    = []Event{CallStarted{}, AcceptCall{}, RefuseCall{}, ConnectCall{}, DisconnectCall{}, CallEnded{}}
	endingEvents     = []Event{CallEnding{}, CallEnded{}, SessionEnded{}}
	eventKinds       = slices.Concat(participantEvents, serverEvents, nonControllingEvents, offNetworkEvents, sessionEvents, endingEvents)
)

var policies = map[string]func(request, talker Claim) Verdict{
	// Whoever outranks the talker overrides it, but an emergency clears the floor.
	"dual": func(request, talker Claim) Verdict {
		verdict := DefaultPolicy(request, talker)
		if verdict == VerdictPreempt && request.Urgency != UrgencyEmergency {
			return VerdictOverride
		}
		return verdict
	},
	// Only a dispatcher pre-empts, whatever the priorities.
	"dispatcher": func(request, talker Claim) Verdict {
		if request.ParticipantType == "dispatcher" && talker.ParticipantType != "dispatcher" {
			return VerdictPreempt
		}
		return VerdictWait
	},
}
