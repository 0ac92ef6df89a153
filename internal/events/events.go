// Package events words the error that every machine gives for an event it does not take.
package events

import "reflect"

// Describe names an event's type. It keeps no reference to the event, which can so stay on its caller's stack.
func Describe(ev any) string {
	switch t := reflect.TypeOf(ev); {
	case t == nil:
		return "nil"
	case t.Kind() == reflect.Pointer:
		return t.String() + " (pass events by value, not by pointer)"
	default:
		return t.String()
	}
}
