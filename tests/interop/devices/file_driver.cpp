// A SoapySDR driver whose air is a file: soapy:driver=airfile,path=PATH. Its settings go to PATH.log.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <cstdio>
#include <fstream>

using SoapySDR::Kwargs;
using SoapySDR::Stream;

class AirFile : public SoapySDR::Device {
    std::string path;
    std::ofstream log;
    FILE *air = nullptr;
    double rate = 0, frequency = 0;
    int reads = 0;

public:
    explicit AirFile(const Kwargs &args) : path(args.at("path")), log(path + ".log") {}

    // Like real radios, it has only some rates.
    void setSampleRate(int, size_t, double asked) override { rate = asked > 200e3 ? 250e3 : 125e3; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double hertz, const Kwargs &) override { log << long(frequency = hertz) << " Hz\n"; }
    double getFrequency(int, size_t) const override { return frequency; }
    void setGain(int, size_t, double gain) override { log << gain << " dB\n"; }

    Stream *setupStream(int way, const std::string &, const std::vector<size_t> &, const Kwargs &) override {
        air = fopen(path.c_str(), way == SOAPY_SDR_TX ? "wb" : "rb");
        return reinterpret_cast<Stream *>(air);
    }
    void closeStream(Stream *) override { fclose(air); }

    // It reports one overflow, and is unplugged at the file's end.
    int readStream(Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
        if (++reads == 2) return SOAPY_SDR_OVERFLOW;
        int got = fread(buffers[0], 8, count, air);
        return got ? got : SOAPY_SDR_STREAM_ERROR;
    }

    // It takes only a part of what it is offered.
    int writeStream(Stream *, const void *const *buffers, size_t count, int &flags, long long, long) override {
        if (flags & SOAPY_SDR_END_BURST && count <= 700) log << "drained\n";
        return fwrite(buffers[0], 8, std::min<size_t>(count, 700), air);
    }
};

static SoapySDR::Registry registry(
    "airfile",
    [](const Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new AirFile(args); },
    SOAPY_SDR_ABI_VERSION);
