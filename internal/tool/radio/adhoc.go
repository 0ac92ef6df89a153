package radio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/criteria"
)

// maxCalled is more users than anyone types.
const maxCalled = 2000

func isCriterion(arg string) bool {
	name, _, is := strings.Cut(arg, "=")
	return is && !strings.ContainsAny(name, ":@")
}

// aim returns the group or user that names stand for. Several users, criteria, "adhoc" or "clear" make the call an ad hoc one.
func (r *Radio) aim(names []string, o *call.Options) (name string, err error) {
	alone := len(names) == 1 // an option needs someone to call, so it is a name
	names = slices.DeleteFunc(slices.Clone(names), func(word string) bool {
		isOption := !alone && (word == "adhoc" || word == "clear")
		if isOption {
			o.Kind, o.Clear = call.AdHoc, o.Clear || word == "clear"
		}
		return isOption
	})
	if len(names) < 2 && !slices.ContainsFunc(names, isCriterion) && o.Kind != call.AdHoc {
		return strings.Join(names, ""), nil
	}
	o.Kind = call.AdHoc
	for _, name := range names {
		id, isGroup := r.long(name)
		switch {
		case isCriterion(name):
			o.Criteria = append(o.Criteria, r.criterion(name))
		case isGroup:
			return "", fmt.Errorf("%s is a group: a call is to one group, or to users; the options are pcmu, amr-wb, ring, duplex, "+
				"broadcast, adhoc and clear", name)
		default:
			o.Users = append(o.Users, id)
		}
	}
	if (len(o.Users) > 0) == (len(o.Criteria) > 0) {
		return "", errors.New("an ad hoc call takes either users or criteria such as area=48.86,2.29,5000, alias=train-* and org=NAME")
	}
	return "", nil
}

// criterion reads name=value. A word has no spaces, so commas stand for them.
func (r *Radio) criterion(arg string) criteria.Criterion {
	name, value, _ := strings.Cut(arg, "=")
	if name == criteria.NameAlias && value != "" {
		value, _ = r.long(value)
	}
	return criteria.Criterion{Name: name, Value: strings.ReplaceAll(value, ",", " ")}
}

func (r *Radio) invite(ctx context.Context, args []string) error {
	l, err := r.active()
	if err == nil {
		err = l.Invite(ctx, r.ids(args)...)
	}
	if err == nil {
		r.say("call %d: invited %s", l.number, strings.Join(args, ", "))
	}
	return err
}

func (r *Radio) remove(ctx context.Context, args []string) error {
	l, err := r.active()
	if err == nil {
		err = l.Remove(ctx, r.ids(args)...)
	}
	if err == nil {
		r.say("call %d: removed %s", l.number, strings.Join(args, ", "))
	}
	return err
}

// rejoin goes back to the last ad hoc call that the user has left.
func (r *Radio) rejoin(ctx context.Context, _ []string) error {
	var left call.Info
	r.locked(func() { left = r.leftAdHoc })
	if left.Session == "" {
		return errors.New("you have left no ad hoc call")
	}
	_, err := r.place(ctx, "", left.Codec, call.Options{Kind: call.AdHoc, Rejoin: left.Session})
	return err
}
