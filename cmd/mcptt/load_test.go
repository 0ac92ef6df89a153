package main

import (
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/load"
)

// asCommand has the test binary be the command.
const asCommand = "MCPTT_TEST_AS_COMMAND"

func TestMain(m *testing.M) {
	if load.ServeIfChild(); os.Getenv(asCommand) != "" {
		main()
	}
	settings, err := os.MkdirTemp("", "mcptt-settings")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(settings)
	for _, name := range settingsVariables {
		if err := os.Setenv(name, settings); err != nil {
			panic(err)
		}
	}
	m.Run()
}

func TestLoadReportsAsText(t *testing.T) {
	mcptt(t, "", "load", "--users", "4", "--call-size", "2", "--duration", "100ms", "--plain").exits(0).
		prints("users 4, groups 2, calls 1 of 2 members, 0.1 s, in the clear", " sent, 0 lost", "p99", "Floor Request to Granted", "Bare UDP echo", "Server / bare").
		complains("registering users: 4", "talking")
}

func TestLoadReportsAsJSON(t *testing.T) {
	out := mcptt(t, "", "load", "--users", "7", "--groups", "3", "--calls", "2", "--call-size", "3", "--duration", "100ms", "--json").exits(0).
		prints(`"call_size": 3`, `"protected": true`, `"lost": 0`, `"latency_ms"`, `"floor_grant"`, `"p99"`, `"per_leg"`, `"allocations_per_packet"`).out
	var r load.Report
	if err := json.Unmarshal([]byte(out), &r); err != nil {
		t.Fatal(err)
	}
	l := r.Latency
	if l.Register.Count != 7 || l.CallSetUp.Count != 2 || l.FloorGrant.Count < 2 || l.Echo.Count != l.FloorGrant.Count ||
		r.Speech.Due < 4 || r.Speech.Heard != r.Speech.Due || r.Forwarding.Server.PerSecond == 0 || r.Forwarding.Bare.PerSecond == 0 {
		t.Error(out)
	}
}

func TestLoadRefusesWhatIsOutOfBounds(t *testing.T) {
	for flags, complaint := range map[string]string{
		"--users 100001":           "users must be from 2 to 100000",
		"--users 5":                "call size must be from 2 to 5",
		"--call-size 0":            "call size",
		"--groups -1":              "groups must be from 1 to 10000",
		"--groups 100 --calls 51":  "calls must be from 1 to 50",
		"--duration 2h":            "duration",
		"--duration 0s":            "duration",
		"sip:server.example":       "unexpected argument",
		"--users 20000 --calls -3": "calls must be from 1 to 1000",
	} {
		mcptt(t, "", append([]string{"load"}, strings.Fields(flags)...)...).exits(2).complains(complaint, "usage:")
	}
}

func TestLoadFailsIfARequestWasLost(t *testing.T) {
	err := printLoad(io.Discard, &load.Report{Requests: load.Requests{Sent: 9, Lost: 1, Causes: []string{"BYE: 408"}}}, true)
	if err == nil || !strings.Contains(err.Error(), "1 of 9") || !strings.Contains(err.Error(), "BYE: 408") {
		t.Errorf("got %v", err)
	}
}
