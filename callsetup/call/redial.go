package call

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// redial places a call once more if a response says how it would succeed, and reports
// whether it has dealt with the response.
func (c *call) redial(res *callsetup.Response) bool {
	if c.state != calling || c.redialled || res.Status != 300 && res.Status != 403 && !c.retriesInClear(res) {
		return false
	}
	info, err := infoOf(res.Body)
	switch o := &c.options; {
	case err != nil:
		return false
	case res.Status == 300 && o.ToAlias && o.Kind == Private && checkTargets(info.RequestURI) == nil:
		// The server names a user who holds the alias (TS 24.379 11.1.1.2.1.1, 11.1.1.2.2.1).
		c.refused(res)
		o.ToAlias, o.Users = false, []string{info.RequestURI}
		c.callees, c.info.Peer, c.target.ID = o.Users, info.RequestURI, info.RequestURI
		if c.m.sendsKeys() {
			err = c.sealKey()
		}
	case c.retriesInClear(res):
		c.refused(res)
		c.info.Encrypted = false
	case res.Status == 403 && !c.awaiting && c.info.Priority != emergency.Normal && indicationsOf(info) != emergency.Indications{}:
		// We asked for the Resource-Priority of an emergency whose end we have missed (10.1.1.4.2 step 12).
		c.m.tellEmergency("", emergency.Receive{Target: c.target, Indications: indicationsOf(info)})
	default:
		return false
	}
	var asked emergency.Send
	if err == nil {
		asked, err = c.askEmergency(emergency.RequestCall{Target: c.target, Level: c.options.Priority, Alert: c.options.Alert})
	}
	if err != nil {
		c.drop("", err)
		return true
	}
	c.redialled, c.info.Priority = true, emergency.Normal
	if asked.Priority != nil {
		c.info.Priority = *asked.Priority
	}
	if s := c.s; !s.preEstablished { // the refusal has ended the dialog, but the ports are still ours
		s.id, s.lastSent = c.m.NewID(), nil
	}
	c.dial(asked)
	return true
}
