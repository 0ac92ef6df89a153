// Fuzz turns the codecs on an implementation of your own. From a seed it makes valid
// floor control messages, mcptt-info bodies or SDP offers, and gives most of them one flaw.
//
//	go run ./examples/fuzz -seed 7 -n 20
//	go run ./examples/fuzz -kind info
//	go run ./examples/fuzz -seed 7 -n 1000 -to 127.0.0.1:5002
//
// Each case is a line: its seed, its flaw, whether this module's parser takes it, and its
// octets in hex. "-seed SEED -n 1" repeats it. Nothing is sent unless -to is given.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"time"
)

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil && !errors.Is(err, flag.ErrHelp) {
		log.Fatal(err)
	}
}

func run(args []string, out io.Writer) error {
	flags := flag.NewFlagSet("fuzz", flag.ContinueOnError)
	name := flags.String("kind", "floor", "floor, info or sdp")
	first := flags.Uint64("seed", 1, "the first case's seed")
	count := flags.Uint64("n", 10, "how many cases")
	to := flags.String("to", "", "a UDP `host:port` of yours, to send each case to as a datagram")
	pause := flags.Duration("pause", 50*time.Millisecond, "between datagrams")
	if err := flags.Parse(args); err != nil {
		return err
	}
	k, ok := kinds[*name]
	if !ok {
		return fmt.Errorf("unknown kind %q: want floor, info or sdp", *name)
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
		dice := rand.New(rand.NewPCG(seed, 0))
		data, err := k.valid(dice)
		if err != nil {
			return err
		}
		flaw, verdict := pick(dice, k.flaws...), "taken"
		if data = flaw.apply(dice, data); k.parse(data) != nil {
			verdict = "refused"
		}
		if _, err := fmt.Fprintf(out, "%d %s %s %x\n", seed, flaw.name, verdict, data); err != nil {
			return err
		}
		if target == nil {
			continue
		}
		if _, err := target.Write(data); err != nil { // a closed port shows here
			return fmt.Errorf("the target is not there, or has stopped before case %d: %w", seed, err)
		}
		time.Sleep(*pause)
	}
	return nil
}
