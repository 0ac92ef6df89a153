package main

import (
	"encoding/hex"
	"net"
	"strings"
	"testing"
	"time"
)

// cases returns the fields of each line that the program prints.
func cases(t *testing.T, args ...string) (lines [][]string) {
	t.Helper()
	var out strings.Builder
	if err := run(args, &out); err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(out.String()) {
		lines = append(lines, strings.Fields(line))
	}
	return lines
}

func TestASeedRepeatsItsCase(t *testing.T) {
	for _, name := range []string{"floor", "info", "sdp", "mikey"} {
		all := cases(t, "-kind", name, "-n", "50")
		if again := cases(t, "-kind", name, "-seed", "42", "-n", "1"); again[0][3] != all[41][3] || all[41][3] == all[40][3] {
			t.Errorf("%s case 42 is %v, and then %v", name, all[41], again)
		}
	}
	if err := run([]string{"-kind", "rtp"}, nil); err == nil {
		t.Error("an unknown kind is taken")
	}
}

func TestCasesGoToTheAddressGiven(t *testing.T) {
	target, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer target.Close()
	_ = target.SetReadDeadline(time.Now().Add(time.Minute)) // it is open
	buffer := make([]byte, 2048)
	for _, c := range cases(t, "-to", target.LocalAddr().String(), "-pause", "0") {
		if n, _, err := target.ReadFrom(buffer); err != nil || hex.EncodeToString(buffer[:n]) != c[3] {
			t.Fatalf("case %v arrives as %x, %v", c, buffer[:n], err)
		}
	}
}
