// Fuzz prints what package fuzz generates, for a parser in another language. To fuzz a whole
// client or server in its calls, use the command mcptt fuzz.
//
//	go run ./examples/fuzz -seed 7 -n 20
//	go run ./examples/fuzz -kind sdp
//	go run ./examples/fuzz -seed 7 -n 1000 -to 127.0.0.1:5002
//
// Each case is a line: its seed, its flaw, whether a parser must take it, and its
// octets in hex. "-seed SEED -n 1" repeats it. Nothing is sent unless -to is given.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/fuzz"
)

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		log.Fatal(err)
	}
}

func run(args []string, out io.Writer) error {
	flags := flag.NewFlagSet("fuzz", flag.ContinueOnError)
	name := flags.String("kind", "floor", fmt.Sprint("one of ", fuzz.Kinds()))
	first := flags.Uint64("seed", 1, "the first case's seed")
	count := flags.Uint64("n", 10, "how many cases")
	to := flags.String("to", "", "a UDP `host:port` of yours, to send each case to as a datagram")
	pause := flags.Duration("pause", 50*time.Millisecond, "between datagrams")
	if err := flags.Parse(args); err != nil {
		return err
	}
	kind := fuzz.Kind(*name)
	if kind == "info" {
		kind = fuzz.XML
	} else if !slices.Contains(fuzz.Kinds(), kind) {
		return fmt.Errorf("unknown kind %q: want one of %v", kind, fuzz.Kinds())
	}
	var target net.Conn
	if *to != "" {
		var err error
		if target, err = net.Dial("udp", *to); err != nil {
			return err
		}
		defer target.Close()
	}
	for i := range *count {
		seed := *first + i
		choices, dice := make([]byte, 48), rand.New(rand.NewPCG(seed, 0))
		for i := range choices {
			choices[i] = byte(dice.Uint32())
		}
		c := kind.Generate(choices)
		flaw, _, _ := strings.Cut(cmp.Or(c.Flaw, "none"), " ")
		verdict := "flawed"
		if c.Valid {
			verdict = "valid"
		}
		if _, err := fmt.Fprintf(out, "%d %s %s %x\n", seed, flaw, verdict, c.Data); err != nil {
			return err
		}
		if target == nil {
			continue
		}
		if _, err := target.Write(c.Data); err != nil { // a closed port shows here
			return fmt.Errorf("the target is not there, or has stopped before case %d: %w", seed, err)
		}
		time.Sleep(*pause)
	}
	return nil
}
