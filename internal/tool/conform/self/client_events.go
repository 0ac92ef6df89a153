package self

import (
	"fmt"
	"maps"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
)

// report writes the indication for an event, if the protocol has one.
func (u *user) report(ev client.Event) {
	tell := func(t line.Term, values ...string) { u.Tell(t, line.With(values...)) }
	switch ev := ev.(type) {
	case client.EmergencyChanged:
		tell(line.GroupPriority, "priority", priorities[ev.State.Level()])
	case client.SessionEnded:
		tell(line.SessionEnded)
	case client.AlertReceived:
		v := line.With("user", ev.User, "group", ev.Group)
		if ev.Location != nil && ev.Location.Position != nil {
			at := ev.Location.Position
			v["latitude"], v["longitude"] = fmt.Sprintf("%.4f", at.Latitude), fmt.Sprintf("%.4f", at.Longitude)
		}
		u.Tell(line.Alerted, v)
	case client.AlertCancelled:
		tell(line.AlertCancelled, "group", ev.Group, "user", ev.User, "by", ev.By)
	case client.CallBackRequested:
		tell(line.CallBackRequested, "user", ev.User, "urgency", string(ev.Urgency), "time", ev.Time.UTC().Format(time.RFC3339))
	case client.CallBackCancelled:
		tell(line.CallBackCancelled, "user", ev.User)
	case client.GroupSelected:
		tell(line.GroupSelected, "group", ev.Group, "by", ev.By)
	case client.GroupChangeResult:
		tell(line.GroupChangeResult, "user", ev.User, "group", ev.Group, "success", line.Flag(ev.Success))
	case client.RemoteCallRequested:
		tell(line.RemoteCallRequested, "by", ev.By, "group", ev.Group, "callee", ev.Callee)
	case client.RemoteCallResult:
		tell(line.RemoteCallResult, "user", ev.User, "group", ev.Group, "callee", ev.Callee, "success", line.Flag(ev.Success))
	case client.DocumentChanged:
		if ev.Kind == config.GroupAUID && ev.Removed {
			tell(line.GroupRemoved, "group", ev.Group)
		}
	default:
		u.reportCall(ev)
		reportPresence(ev, tell)
	}
}

func (u *user) reportCall(ev client.Event) {
	tell := func(t line.Term, k *client.Call, info *call.Info, values ...string) {
		v := line.With(append(values, "call", u.nameOf(k))...)
		if info != nil {
			maps.Copy(v, describe(*info))
		}
		u.Tell(t, v)
	}
	switch ev := ev.(type) {
	case client.OutgoingCall:
		tell(line.OutgoingCall, ev.Call, nil)
	case client.IncomingCall:
		tell(line.IncomingCall, ev.Call, &ev.Info, "ringing", line.Flag(ev.Ringing))
	case client.CallProgress:
		tell(line.CallProgress, ev.Call, nil, "status", fmt.Sprint(ev.Status))
	case client.CallEstablished:
		tell(line.CallEstablished, ev.Call, &ev.Info)
	case client.CallChanged:
		tell(line.CallChanged, ev.Call, &ev.Info, "by", ev.By)
	case client.CallEnded:
		tell(line.CallEnded, ev.Call, nil, "reason", ev.Reason)
	case client.ParticipantsChanged:
		tell(line.Participants, ev.Call, nil, "users", listOf(ev.Participants, func(p call.Participant) string { return p.User }),
			"statuses", listOf(ev.Participants, func(p call.Participant) string { return fmt.Sprint(p.Status) }))
	case client.FloorChanged:
		reportFloor(ev.What, func(t line.Term, values ...string) { tell(t, ev.Call, nil, values...) })
	}
}

func reportFloor(what floor.Output, tell func(line.Term, ...string)) {
	switch ev := what.(type) {
	case floor.TalkGranted:
		tell(line.TalkGranted, "silent", line.Flag(ev.Silent))
	case floor.TalkDenied:
		tell(line.TalkDenied, "cause", fmt.Sprintf("%d", ev.Cause), "phrase", ev.Phrase)
	case floor.TalkQueued:
		tell(line.TalkQueued, "position", fmt.Sprint(ev.Position), "priority", fmt.Sprint(ev.Priority))
	case floor.TalkRevoked:
		tell(line.TalkRevoked, "cause", fmt.Sprintf("%d", ev.Cause))
	case floor.TalkersChanged:
		tell(line.Talkers, "users", listOf(ev.Talkers, func(t floor.Talker) string { return t.UserID }),
			"may-request", line.Flag(ev.MayRequest), "indicator", fmt.Sprintf("%04x", uint16(ev.Indicator)))
	case floor.TalkerStopped:
		tell(line.TalkerStopped, "user", ev.Talker.UserID)
	case floor.NobodyTalks:
		tell(line.FloorIdle)
	}
}

func reportPresence(ev client.Event, tell func(line.Term, ...string)) {
	regroup := func(t line.Term, r affiliation.Regroup) {
		tell(t, "group", r.ID, "preconfigured", r.Preconfigured, "groups", line.List(r.Groups), "users", line.List(r.Users))
	}
	switch ev := ev.(type) {
	case client.AffiliationsChanged:
		var groups, clients, statuses []string
		for _, a := range ev.Affiliations {
			groups, clients, statuses = append(groups, a.Group), append(clients, a.Client), append(statuses, fmt.Sprint(a.Status))
		}
		tell(line.Affiliations, "user", ev.User, "groups", line.List(groups), "clients", line.List(clients), "statuses", line.List(statuses))
	case client.AliasesChanged:
		var aliases, clients, statuses []string
		for _, a := range ev.Aliases {
			aliases, clients, statuses = append(aliases, a.ID), append(clients, a.Client), append(statuses, fmt.Sprint(a.Status))
		}
		tell(line.Aliases, "aliases", line.List(aliases), "clients", line.List(clients), "statuses", line.List(statuses))
	case client.SettingsChanged:
		tell(line.Settings, "clients", listOf(ev.Clients, func(s callsetup.ClientSettings) string { return s.ClientID }),
			"answer-modes", listOf(ev.Clients, answerMode), "profiles", listOf(ev.Clients, profileIndex))
	case client.GroupDataChanged:
		var users, clients []string
		for _, m := range ev.Members {
			for _, id := range m.Clients {
				users, clients = append(users, m.User), append(clients, id)
			}
		}
		tell(line.GroupData, "group", ev.Group, "call-ongoing", line.Flag(ev.CallOngoing), "users", line.List(users), "clients",
			line.List(clients))
	case client.AffiliationSuggested:
		tell(line.AffiliationSuggested, "join", line.List(ev.Change.Join), "leave", line.List(ev.Change.Leave))
	case client.Regrouped:
		regroup(line.Regrouped, ev.Regroup)
	case client.RegroupRemoved:
		regroup(line.RegroupRemoved, ev.Regroup)
	}
}

func answerMode(s callsetup.ClientSettings) string {
	return map[callsetup.AnswerMode]string{callsetup.AnswerAutomatic: "automatic", callsetup.AnswerManual: "manual"}[s.AnswerMode]
}

func profileIndex(s callsetup.ClientSettings) string {
	if s.UserProfileIndex == nil {
		return ""
	}
	return fmt.Sprint(*s.UserProfileIndex)
}
