package call

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/adhoc"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Ad hoc group calls (TS 24.379 17.2).

// ChangeParticipants invites users to an ad hoc call, and removes others from it (TS 24.379 17.2.6.1.1).
type ChangeParticipants struct {
	Call, Result   ID
	Invite, Remove []string
}

func (ChangeParticipants) event() {}

const (
	// maxReferredUsers is as many as a call in a pre-established session names. Its REFER repeats every body for each.
	maxReferredUsers = 16
	// maxLeft bounds the ad hoc calls that are remembered for a rejoin.
	maxLeft = 16
)

func (o Options) checkAdHoc() error {
	ways := 0
	for _, given := range []bool{len(o.Users) > 0, len(o.Criteria) > 0, o.Rejoin != ""} {
		if given {
			ways++
		}
	}
	if _, err := criteria.Format(o.Criteria); err != nil && len(o.Criteria) > 0 {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return firstProblem(
		problem{ways != 1 || slices.Contains(o.Users, ""), "an ad hoc call needs one of Users, Criteria and Rejoin"},
		problem{o.ToAlias, "an ad hoc call reaches aliases by Criteria"},
		problem{o.NoFloorControl, "a group call needs floor control"},
		problem{o.Alert, "an ad hoc call raises no alert"},
		problem{o.Commencement >= Forced, "a group call commences automatically or manually"},
		badURIs(append([]string{o.Group, o.Alias, o.Rejoin}, o.Users...)...))
}

// needsOwnSession reports an ad hoc call that no REFER can ask for. One to rejoin has no body that could be protected.
func (m *Machine) needsOwnSession(o Options) bool {
	urgent := o.Priority != emergency.Normal || m.emergency.State(emergency.Target{}).MES
	return len(o.Users) > maxReferredUsers || o.Rejoin != "" && (o.Talk || o.Alias != "" || urgent)
}

// asLeft has a rejoin name the group, and be protected or not, as the call was.
func (m *Machine) asLeft(o Options) Options {
	if i := slices.IndexFunc(m.left, func(was Info) bool { return was.Session == o.Rejoin }); i >= 0 && o.Rejoin != "" {
		o.Group, o.Clear = m.left[i].Group, !m.left[i].Encrypted
	}
	return o
}

// nameAdHoc proposes the group's identity, by which the emergency machines know the call from the start (17.2.2.1.1 step 10 b).
// A user who has any group's keys asks for protection.
func (c *call) nameAdHoc() {
	m := c.m
	c.info.Group = cmp.Or(c.info.Group, adhoc.GroupID(m.token(adhoc.TokenLength), m.cfg.User))
	c.target = emergency.Target{ID: c.info.Group}
	for _, g := range m.groups {
		c.info.Encrypted = c.info.Encrypted || g.Protected && !c.options.Clear
	}
}

// describeAdHoc completes the mcptt-info of a request. Only the newer schemas have the element for an emergency.
func (c *call) describeAdHoc(info *mcpttinfo.Info) {
	info.AdHocEmergency, info.Emergency, info.Alert = info.Emergency, nil, nil
	if c.state != calling {
		return
	}
	if c.info.Encrypted {
		info.EndToEndSecurity = new(true)
	}
	info.ParticipantCriteria, _ = criteria.Format(c.options.Criteria) // they have been checked
}

// adHocRefer returns a REFER that lists no users: one with criteria (17.2.2.2.1 step 8), or one to rejoin (17.2.5.2.1).
func (c *call) adHocRefer(o Options, body callsetup.Body) (*callsetup.Request, error) {
	req := c.s.refer()
	req.Header.Add("Require", "multiple-refer")
	if o.Rejoin == "" {
		i := slices.IndexFunc(body, func(p callsetup.Part) bool { return p.Is(mcpttinfo.ContentType) })
		body[i].ContentID, req.Body = c.m.token(16)+"@mcptt.invalid", body
		req.Header.Add("Refer-To", callsetup.Address{URI: "cid:" + body[i].ContentID}.String())
		return req, nil
	}
	referral := callsetup.Referral{URI: o.Rejoin}
	_ = addInfo(&referral.Body, &mcpttinfo.Info{SessionType: mcpttinfo.SessionAdHoc}) // a constant
	target, err := referral.EntryURI()
	req.Header.Add("Refer-To", callsetup.Address{URI: target}.String())
	return req, err
}

// takeAdHocNames takes the group and its keys from the 2xx to our INVITE or REFER. A call that we want
// protected does not go on in the clear.
func (c *call) takeAdHocNames(body callsetup.Body) error {
	if c.info.Kind != AdHoc {
		return nil
	}
	if info, err := infoOf(body); err == nil && !badURIs(info.CallingGroupID, info.PreconfiguredGroupID).present {
		c.info.Group, c.info.KeyGroup = cmp.Or(info.CallingGroupID, c.info.Group), info.PreconfiguredGroupID
	}
	if c.info.Encrypted && c.info.KeyGroup == "" {
		return fmt.Errorf("%w: the server has named no group whose keys protect the call", ErrKey)
	}
	return nil
}

// retriesInClear reports an emergency or imminent peril call for whose users the server has no common key. It is better heard than secret.
// Any other 488, as for a codec, is no reason to give up protection.
func (c *call) retriesInClear(res *callsetup.Response) bool {
	refusal, ok := errors.AsType[*callsetup.Refusal](res.Err())
	return ok && refusal.Status == 488 && refusal.Cause == adhoc.NoCommonKey &&
		c.info.Kind == AdHoc && c.info.Encrypted && c.info.Priority != emergency.Normal && c.options.Rejoin == ""
}

// adHocEnded remembers a call for a rejoin, and forgets its emergency, of whose end the user would never hear.
func (c *call) adHocEnded() {
	m := c.m
	if c.info.Session != "" {
		m.left = append(slices.DeleteFunc(m.left, func(was Info) bool { return was.Session == c.info.Session }), c.info)
		m.left = m.left[max(0, len(m.left)-maxLeft):]
	}
	m.tellEmergency("", emergency.Receive{Target: c.target, Indications: emergency.Indications{Emergency: new(false)}})
	m.tellEmergency("", emergency.Receive{Target: c.target, Indications: emergency.Indications{ImminentPeril: new(false)}})
}

// barred returns what the user may not do in the call. In an ad hoc call, rights of its own stand for those of a group call.
func (c *call) barred() Action {
	if c.info.Kind != AdHoc {
		return c.m.barredToward(c.target)
	}
	barred := c.m.profile.Barred&^(EmergencyGroupCalls|ImminentPerilCalls) | EmergencyAlerts
	if barred&EmergencyAdHocCalls != 0 {
		barred |= EmergencyGroupCalls
	}
	if barred&ImminentPerilAdHocCalls != 0 {
		barred |= ImminentPerilCalls
	}
	return barred
}

func (c *call) changeParticipants(ev ChangeParticipants) error {
	users := slices.Concat(ev.Invite, ev.Remove)
	err := cmp.Or(firstProblem(
		problem{c.info.Kind != AdHoc, "only an ad hoc call's participants can be changed"},
		problem{len(users) == 0 || slices.Contains(users, ""), "the change needs users"},
		badURIs(users...),
	), c.m.allow(ChangingParticipants, ""))
	if err != nil {
		return err
	}
	list, err := adhoc.Changes(ev.Invite, ev.Remove)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return c.change(&change{result: ev.Result, participants: callsetup.Body{list}}, false)
}
