package config

import (
	"errors"
	"reflect"
)

// A Permission is a boolean right that can also be absent, which grants nothing.
type Permission uint8

// Of several rules that apply, the greatest permission holds (RFC 4745 10.2).
const (
	Unset Permission = iota
	Denied
	Allowed
)

// Permit returns Allowed for true and Denied for false.
func Permit(allowed bool) Permission {
	if allowed {
		return Allowed
	}
	return Denied
}

func (p Permission) String() string {
	switch p {
	case Unset:
		return "unset"
	case Allowed:
		return "allowed"
	}
	return "denied"
}

func parsePermission(text string) (Permission, error) {
	switch text {
	case "true", "1":
		return Allowed, nil
	case "false", "0":
		return Denied, nil
	}
	return Unset, errors.New("not true, false, 1 or 0")
}

func formatPermission(p Permission) (string, error) {
	switch p {
	case Allowed:
		return "true", nil
	case Denied:
		return "false", nil
	}
	return "", errors.New("no such permission")
}

// combine raises each permission of total to that of one more rule.
func combine[Rights UserRights | GroupRights](total *Rights, rule *Rights) {
	sum, term := reflect.ValueOf(total).Elem(), reflect.ValueOf(rule).Elem()
	for i := range sum.NumField() {
		sum.Field(i).SetUint(max(sum.Field(i).Uint(), term.Field(i).Uint()))
	}
}
