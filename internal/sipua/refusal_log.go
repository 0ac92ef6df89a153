package sipua

import (
	"errors"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/admit"
)

// In each period only so many refusals are logged, and the rest are counted in one line.
// Users and strangers have separate shares, so that a flood hides nothing of the users'.
const (
	logPeriod        = 10 * time.Second
	maxSenderLines   = 20
	maxStrangerLines = 50
	maxUserLines     = 500
)

// A logSender is a user or, for a stranger, an address.
type logSender struct {
	user   string
	source netip.Addr
}

// A refusalLog counts one period's lines.
type refusalLog struct {
	lines                     map[logSender]int // nil between periods
	users, strangers, omitted int
}

// mayLog reports whether a refusal of a user's request, or else of one from source, gets a line.
func (ua *UA) mayLog(user string, source netip.Addr) bool {
	l := &ua.refusals
	if l.lines == nil {
		l.lines = map[logSender]int{}
		ua.loop.After(logPeriod, func() {
			if l.omitted > 0 {
				ua.cfg.Logger.Info("more refusals than are logged", "omitted", l.omitted, "period", logPeriod)
				ua.tellRefusal(Refusal{Cause: "more refusals than are recorded", Omitted: l.omitted})
			}
			*l = refusalLog{}
		})
	}
	sender, share, limit := logSender{user: user}, &l.users, maxUserLines
	if user == "" {
		sender, share, limit = logSender{source: admit.Source(source)}, &l.strangers, maxStrangerLines
	}
	if *share >= limit || l.lines[sender] >= maxSenderLines {
		l.omitted++
		return false
	}
	*share++
	l.lines[sender]++
	return true
}

// LogRefusal logs, like a refusal, the failure of what a request asked for after it was answered with success.
func (ua *UA) LogRefusal(method callsetup.Method, user, group string, source netip.AddrPort, res *callsetup.Response) {
	ua.loop.Post(func() { ua.logRefusal(method, user, group, source, res) })
}

// logRefusal leaves out 487, with which a request ends that somebody has given up.
func (ua *UA) logRefusal(method callsetup.Method, user, group string, source netip.AddrPort, res *callsetup.Response) {
	if !IsRefusal(res) || res.Status == 487 || !ua.mayLog(user, source.Addr()) {
		return
	}
	r := Refusal{
		Method: clip(string(method), 32),
		User:   user,
		Group:  group,
		Source: source.Addr().Unmap(),
		Status: res.Status,
		Cause:  Cause(res),
	}
	if refusal, ok := errors.AsType[*callsetup.Refusal](res.Err()); ok {
		r.Warning = refusal.Warning.Code
	}
	ua.cfg.Logger.Info("refused", "method", r.Method, "user", user, "source", source, "status", r.Status, "cause", r.Cause)
	ua.tellRefusal(r)
}

// A Refusal describes a refused request or, with Omitted, stands for so many that were past the rate.
type Refusal struct {
	Method, User, Group, Cause string
	Source                     netip.Addr
	Status, Omitted            int
	Warning                    callsetup.WarningCode
}

func (ua *UA) tellRefusal(r Refusal) {
	if ua.cfg.OnRefusal != nil {
		ua.cfg.OnRefusal(r)
	}
}
