// The smallest Collector that the tests can use: it receives OTLP and exports it again.
package main

import (
	"log"

	"go.opentelemetry.io/collector/component"
	"go.opentelemetry.io/collector/confmap"
	"go.opentelemetry.io/collector/confmap/provider/fileprovider"
	"go.opentelemetry.io/collector/exporter"
	"go.opentelemetry.io/collector/exporter/otlpexporter"
	"go.opentelemetry.io/collector/exporter/otlphttpexporter"
	"go.opentelemetry.io/collector/otelcol"
	"go.opentelemetry.io/collector/receiver"
	"go.opentelemetry.io/collector/receiver/otlpreceiver"
	"go.opentelemetry.io/collector/service/telemetry/otelconftelemetry"
)

func main() {
	in, overGRPC, overHTTP := otlpreceiver.NewFactory(), otlpexporter.NewFactory(), otlphttpexporter.NewFactory()
	parts := otelcol.Factories{
		Receivers: map[component.Type]receiver.Factory{in.Type(): in},
		Exporters: map[component.Type]exporter.Factory{overGRPC.Type(): overGRPC, overHTTP.Type(): overHTTP},
		Telemetry: otelconftelemetry.NewFactory(),
	}
	fromFiles := confmap.ResolverSettings{
		ProviderFactories: []confmap.ProviderFactory{fileprovider.NewFactory()},
		DefaultScheme:     "file",
	}
	command := otelcol.NewCommand(otelcol.CollectorSettings{
		Factories:              func() (otelcol.Factories, error) { return parts, nil },
		ConfigProviderSettings: otelcol.ConfigProviderSettings{ResolverSettings: fromFiles},
	})
	if err := command.Execute(); err != nil {
		log.Fatal(err)
	}
}
