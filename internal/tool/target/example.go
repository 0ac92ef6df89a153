package target

import (
	_ "embed"
	"fmt"
	"strings"
)

//go:embed example.yaml
var example string

// Example returns a commented target file that has every key.
func Example() string {
	var options strings.Builder
	for _, o := range Options {
		fmt.Fprintf(&options, "  %-30s # %s\n", fmt.Sprint(o.Option, ": ", o.Default), o.Meaning)
	}
	return strings.Replace(strings.ReplaceAll(example, "\r\n", "\n"), "\noptions:\n", "\noptions:\n"+options.String(), 1)
}
