package check

import (
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
)

// outsideLanes places the SIP that belongs to no call on a ladder, with a lane for each public user identity.
type outsideLanes struct {
	users    map[string]*leg
	contacts map[string]bool      // that have been registered
	requests map[string]laneEntry // by Call-ID, From tag and CSeq
}

type laneEntry struct {
	leg  *leg
	from side
}

// drawOutside draws such a message. Its Request-URI is empty for a response.
func (c *checker) drawOutside(m *sipMessage, uri, title string) {
	o := &c.outsideLanes
	if !c.Outside {
		return
	}
	if len(c.outside.rows) >= maxStepsPerCall || c.steps >= maxSteps {
		c.outside.StepsOmitted++
		return
	}
	if o.users == nil {
		*o = outsideLanes{map[string]*leg{}, map[string]bool{}, map[string]laneEntry{}}
		c.outside.Start = c.now
	}
	transaction := strings.Join([]string{m.header.Get("Call-ID"), m.tag("From"), m.header.Get("CSeq")}, " ")
	if m.status != 0 {
		if request, known := o.requests[transaction]; known {
			c.draw(request.leg, request.from.other(), StepSIP, title)
		}
		return
	}
	user, from := m.uri("From"), first
	if m.method == callsetup.MethodRegister {
		o.contacts[m.uri("Contact")] = true
	} else if o.contacts[uri] || m.method == callsetup.MethodNotify || m.header.Get("P-Asserted-Service") != "" {
		user, from = m.uri("To"), second
	}
	l := o.users[user]
	if l == nil {
		l = &leg{call: &c.outside}
		l.client, l.ends[first].user = first, strings.Clone(user)
		o.users[l.ends[first].user], c.outside.lanes = l, append(c.outside.lanes, l)
	}
	o.requests[transaction] = laneEntry{l, from}
	c.draw(l, from, StepSIP, title)
}
