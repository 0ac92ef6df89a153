package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"os"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/demo"
)

var demoCommand = command{
	name:      "demo",
	arguments: "[--partners | --direct] [--plain] [--pcap FILE] [--save-keys DIR]",
	summary:   "Hold a group call between a server and three clients on loopback",
	details:   "It exits 1 if a listener missed speech or two users talked at once.",
	example:   "mcptt demo --plain --pcap call.pcap",
	graceful:  true,
	define: func(flags *flag.FlagSet) action {
		var o demo.Options
		flags.BoolVar(&o.Plain, "plain", false, "leave signalling, floor control and speech unprotected, for reading in Wireshark")
		flags.BoolVar(&o.Partners, "partners", false, "run two systems with a link between them, and add a private call")
		flags.BoolVar(&o.Direct, "direct", false, "have no server: three radios with a queue, a late joiner, a pre-emption and an alert")
		pcap := flags.String("pcap", "", "write the traffic to `FILE`")
		flags.StringVar(&o.KeysDir, "save-keys", "", "write the keys to `DIR`, for the --keys of decode and check")
		return func(ctx context.Context, c console, args []string) error {
			if err := noArguments(args); err != nil {
				return err
			}
			if o.Direct && o.Partners {
				return usageError("give --partners or --direct, not both")
			}
			if *pcap == "" {
				return demo.Run(ctx, c.out, o)
			}
			file, err := os.Create(*pcap)
			if err != nil {
				return err
			}
			buffer := bufio.NewWriter(file)
			o.Capture = capture.NewWriter(buffer)
			return errors.Join(demo.Run(ctx, c.out, o), o.Capture.Err(), buffer.Flush(), file.Close())
		}
	},
}
