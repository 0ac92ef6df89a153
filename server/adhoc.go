package server

import (
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/location"
)

// While an ad hoc call by criteria runs, the server keeps fresh what they ask about. It asks its clients where they are, unless
// a location configuration has them report. In a cluster it asks the other nodes about theirs, for which the standard has no
// request: that is a MESSAGE with a body of our own, which no partner may send.

const (
	surveyContentType = "application/vnd.go-mcptt.survey+json"

	// surveyLife is how long a survey and its answers count. They are repeated every 10 s.
	surveyLife = 25 * time.Second
	// freshReport is the age of a report that is not asked for again, and staleReport that of one too old to call a user by.
	freshReport, staleReport = 5 * time.Second, time.Minute
	// So many clients are asked in each round, or their answers would hold up the call's own signalling.
	locatedAtOnce, locateRound = 100, 50 * time.Millisecond
)

// A surveyMessage is a node's question, or its answer.
type surveyMessage struct {
	Ask       bool       `json:"ask,omitempty"`
	Positions bool       `json:"positions,omitempty"`
	Clients   []surveyed `json:"clients,omitempty"`
}

type surveyed struct {
	User     string      `json:"user"`
	ID       string      `json:"id"`
	Aliases  []string    `json:"aliases,omitempty"`
	Position *[2]float64 `json:"position,omitempty"` // latitude and longitude

	at time.Time // when it came
}

type surveyState struct {
	last, lastLocated time.Time            // of our own calls' surveys, and of any that has asked for positions
	askers            map[string]time.Time // by node, when it last asked
	elsewhere         map[directory.Client]surveyed
	unlocated         []directory.Client
	round             *alarm
}

func (s *Server) startSurveys() {
	v := &s.calls.survey
	v.askers, v.elsewhere, v.round = map[string]time.Time{}, map[directory.Client]surveyed{}, s.newAlarm(s.locateSome)
	s.on.aliasesChanged.add(func(user string) { s.tellAskers(s.clientsOf(user)...) })
	s.handle(route{method: callsetup.MethodMessage, senders: fromPeers, serve: s.serveSurvey, match: func(req *callsetup.Request) bool {
		return len(req.Body) > 0 && req.Body[0].Is(surveyContentType)
	}})
}

// candidate is [controlling.Config.Describe].
func (s *Server) candidate(who criteria.Candidate) criteria.Candidate {
	if told, ok := s.calls.survey.elsewhere[who.Client]; ok && s.binding(who.Client) == nil && time.Since(told.at) < surveyLife {
		who.Aliases = told.Aliases
		if told.Position != nil {
			who.Position = &location.Point{Latitude: told.Position[0], Longitude: told.Position[1]}
		}
	} else if s.location.tracker != nil {
		latest, _ := s.location.tracker.Latest(location.Client(who.Client))
		if who.Member || s.cfg.Location.Configuration != nil || time.Since(latest.Time) < staleReport {
			who.Position = latest.Report.Location.Position
		}
	}
	return who
}

func (s *Server) survey(o controlling.Survey) {
	v := &s.calls.survey
	repeated := time.Since(v.last) < time.Second && (!o.Positions || time.Since(v.lastLocated) < time.Second)
	if repeated { // by another call
		return
	}
	v.last = time.Now()
	maps.DeleteFunc(v.elsewhere, func(_ directory.Client, told surveyed) bool { return time.Since(told.at) >= surveyLife })
	if o.Positions {
		s.locateAll()
	}
	for _, p := range s.partners.all() {
		if p.route.Trusted {
			s.sendSurvey(p, surveyMessage{Ask: true, Positions: o.Positions})
		}
	}
}

// adHocClients returns those of this server's clients that criteria can bring into a call.
func (s *Server) adHocClients() (clients []directory.Client) {
	for _, u := range s.dir.Users() {
		if u.Rights.JoinAdHocCall {
			clients = append(clients, s.clientsOf(u.ID)...)
		}
	}
	return clients
}

func (s *Server) locateAll() {
	v := &s.calls.survey
	v.lastLocated = time.Now()
	if s.location.tracker != nil && s.cfg.Location.Configuration == nil && len(v.unlocated) == 0 {
		v.unlocated = s.adHocClients()
		v.round.set(time.Now(), true)
	}
}

func (s *Server) locateSome() {
	v := &s.calls.survey
	n := min(len(v.unlocated), locatedAtOnce)
	for _, c := range v.unlocated[:n] {
		if latest, _ := s.location.tracker.Latest(location.Client(c)); time.Since(latest.Time) >= freshReport {
			s.tellLocation(location.Locate{Client: location.Client(c)})
		}
	}
	v.unlocated = v.unlocated[n:]
	v.round.set(time.Now().Add(locateRound), len(v.unlocated) > 0)
}

// moved has the calls by criteria, here and on other nodes, follow a client's report. It waits for the request that has brought that.
func (s *Server) moved(c directory.Client) {
	if v := &s.calls.survey; time.Since(v.last) < surveyLife || len(v.askers) > 0 {
		s.loop.Later(func() {
			s.feed(participating.Control{Event: controlling.Heard{Client: c}})
			s.tellAskers(c)
		})
	}
}

func (s *Server) tellAskers(clients ...directory.Client) {
	v := &s.calls.survey
	maps.DeleteFunc(v.askers, func(_ string, at time.Time) bool { return time.Since(at) >= surveyLife })
	for name := range v.askers {
		if p := s.partners.peer(name); p != nil {
			s.answerSurvey(p, clients)
		}
	}
}

func (s *Server) answerSurvey(to *peer, clients []directory.Client) {
	const clientsInMessage = 500
	for some := range slices.Chunk(clients, clientsInMessage) {
		var answer surveyMessage
		for _, c := range some {
			told := surveyed{User: c.User, ID: c.ID}
			if u := s.dir.User(c.User); u != nil {
				told.Aliases = slices.DeleteFunc(slices.Clone(u.Aliases), func(a string) bool { return !slices.Contains(s.aliasHolders(a), c) })
			}
			if p := s.candidate(criteria.Candidate{Client: c}).Position; p != nil {
				told.Position = &[2]float64{p.Latitude, p.Longitude}
			}
			answer.Clients = append(answer.Clients, told)
		}
		s.sendSurvey(to, answer)
	}
}

func (s *Server) sendSurvey(to *peer, m surveyMessage) {
	data, _ := json.Marshal(m) // every field can be written
	req := &callsetup.Request{Method: callsetup.MethodMessage, URI: to.route.Participating}
	req.Header.Add("To", callsetup.Address{URI: req.URI}.String())
	req.Body.Add(surveyContentType, data)
	s.send(to.binding, req, func(*callsetup.Response) {}) // the next survey makes up for a lost one
}

func (s *Server) serveSurvey(in *incoming) {
	var m surveyMessage
	v, from := &s.calls.survey, in.from.peer
	if !from.route.Trusted {
		in.refuse(403, callsetup.WarningNotAllowed)
		return
	}
	if json.Unmarshal(in.req.Body[0].Data, &m) != nil {
		in.refuse(400, 0)
		return
	}
	in.Respond(&callsetup.Response{Status: 200})
	if m.Ask {
		v.askers[from.cfg.Name] = time.Now()
		s.answerSurvey(from, s.adHocClients())
	}
	if m.Positions {
		s.locateAll()
	}
	for _, told := range m.Clients {
		c := directory.Client{User: told.User, ID: told.ID}
		if from.route.Is(s.peerRoutes().Serving(c)) {
			told.at = time.Now()
			v.elsewhere[c] = told
			s.feed(participating.Control{Event: controlling.Heard{Client: c}})
		}
	}
}
