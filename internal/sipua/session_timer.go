package sipua

import (
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

// minSessionInterval is the floor set by RFC 4028 4.
const minSessionInterval = 90 * time.Second

// A sessionTimer is the state of RFC 4028.
type sessionTimer struct {
	interval    time.Duration // 0 with no timer
	weRefresh   bool
	noUpdate    bool   // the peer does not take UPDATE
	localSDP    []byte // what a refreshing re-INVITE offers again
	due, expiry *loop.Timer
}

func tooBrief(req *callsetup.Request) bool {
	interval, ok := seconds(req.Header.Get("Session-Expires"))
	return ok && isOffer(req.Method) && interval < minSessionInterval && req.Header.Contains("Supported", "timer")
}

func sessionExpires(h callsetup.Header) (interval time.Duration, refresher string) {
	value := h.Get("Session-Expires")
	interval, ok := seconds(value)
	if !ok {
		return 0, ""
	}
	_, params := callsetup.SplitParams(value)
	return interval, strings.ToLower(params.Get("refresher"))
}

func (s *session) notePeer(h callsetup.Header) {
	s.noUpdate = h.Has("Allow") && !h.Contains("Allow", string(callsetup.MethodUpdate))
}

// prepare makes every INVITE and UPDATE a refresh (RFC 4028 7.4).
func (s *session) prepare(req *callsetup.Request) {
	if !isOffer(req.Method) {
		return
	}
	addOption(&req.Header, "Supported", "timer")
	if req.Method == callsetup.MethodInvite {
		setDefault(&req.Header, "Allow", allowedMethods)
	}
	if s.interval > 0 {
		refresher := "uas"
		if s.weRefresh {
			refresher = "uac"
		}
		setDefault(&req.Header, "Session-Expires", secondsValue(s.interval)+";refresher="+refresher)
	}
}

// answered takes the timer from the response to our request (RFC 4028 7.2).
func (s *session) answered(req *callsetup.Request, res *callsetup.Response) {
	if isOffer(req.Method) && res.Success() {
		interval, refresher := sessionExpires(res.Header)
		s.restart(interval, refresher != "uas", req.Body)
	}
}

// accept settles the timer in our 2xx to their request (RFC 4028 9).
func (s *session) accept(in *Incoming, res *callsetup.Response) {
	h := &res.Header
	if in.method == callsetup.MethodInvite {
		setDefault(h, "Allow", allowedMethods)
	}
	interval, refresher := sessionExpires(*h)
	asked, wanted := sessionExpires(in.received)
	if interval == 0 || asked > 0 && asked < interval {
		interval = asked
	}
	if interval > 0 {
		least, _ := seconds(in.received.Get("Min-SE"))
		interval = max(interval, least, minSessionInterval)
		supported := in.received.Contains("Supported", "timer")
		if wanted != "" {
			refresher = wanted
		}
		if refresher != "uac" || !supported {
			refresher = "uas"
		}
		h.Set("Session-Expires", secondsValue(interval)+";refresher="+refresher)
		if supported {
			addOption(h, "Require", "timer")
		}
	}
	s.restart(interval, refresher == "uas", res.Body)
}

// restart has the refresher act at half the interval, and the session end shortly before all of it (RFC 4028 10).
func (s *session) restart(interval time.Duration, weRefresh bool, sent callsetup.Body) {
	if sdp, ok := sent.Find(contentTypeSDP); ok {
		s.localSDP = sdp.Data
	}
	s.due.Stop()
	s.expiry.Stop()
	s.interval, s.weRefresh = interval, weRefresh
	if interval == 0 {
		return
	}
	s.interval = max(interval, minSessionInterval)
	s.expiry = s.ua.loop.After(s.interval-min(32*time.Second, s.interval/3), func() { s.abort(ErrExpired) })
	if weRefresh {
		s.due = s.ua.loop.After(s.interval/2, s.refresh)
	}
}

// refresh prefers UPDATE, which needs no offer.
func (s *session) refresh() {
	req := &callsetup.Request{Method: callsetup.MethodUpdate}
	if s.noUpdate {
		req.Method = callsetup.MethodInvite
		req.Body.Add(contentTypeSDP, s.localSDP)
	}
	s.enqueue(req, func(res *callsetup.Response) {
		switch {
		case res.Success() || s.ended:
		case !s.noUpdate && (res.Status == 405 || res.Status == 501):
			s.noUpdate = true
			s.refresh()
		default:
			s.due = s.ua.loop.After(s.interval/8, s.refresh)
		}
	})
}
