package server

import "github.com/go-mcptt/mcptt/callsetup"

// A lane is the MESSAGEs of one kind for one client. They go one at a time (RFC 3428 8),
// or the end of a regroup or of a bearer could overtake its announcement.
type lane struct {
	to   *binding
	kind string // the type of the last body
}

type waitingRequest struct {
	req  *callsetup.Request
	done func(*callsetup.Response)
}

// maxWaitingInLane lets a client that logs in hear of every regroup.
const maxWaitingInLane = 1024

// sendInTurn is send for a request that waits until the last of its kind is answered.
func (s *Server) sendInTurn(to *binding, req *callsetup.Request, done func(*callsetup.Response)) {
	l := lane{to: to}
	if n := len(req.Body); n > 0 {
		l.kind = req.Body[n-1].ContentType
	}
	switch waiting, busy := s.lanes[l]; {
	case !busy:
		s.lanes[l] = nil
		s.sendInLane(l, waitingRequest{req, done})
	case len(waiting) < maxWaitingInLane:
		s.lanes[l] = append(waiting, waitingRequest{req, done})
	default:
		s.counters.overloads.Add(1)
		s.fail(done, 503)
	}
}

func (s *Server) sendInLane(l lane, w waitingRequest) {
	s.send(l.to, w.req, func(res *callsetup.Response) {
		waiting := s.lanes[l]
		if len(waiting) > 0 && s.binding(l.to.client) == l.to {
			s.lanes[l] = waiting[1:]
			s.sendInLane(l, waiting[0])
			waiting = nil
		} else {
			delete(s.lanes, l)
		}
		w.done(res)
		for _, w := range waiting { // the client has gone
			w.done(&callsetup.Response{Status: 480})
		}
	})
}
